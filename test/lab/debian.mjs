import { existsSync, readFileSync, renameSync } from 'node:fs';
import { extname } from 'node:path';
import { run } from '../../scripts/shell.mjs';

/** Debian 12's packages as a folder or a .tar, from this system's own mirror where it has one. */
export async function bootstrapDebian(target, options) {
  if (existsSync(target)) return;
  const isBookworm = /VERSION_CODENAME=bookworm/.test(readFileSync('/etc/os-release', 'utf8'));
  const sources = ['/etc/apt/sources.list.d/debian.sources', '/etc/apt/sources.list']
    .filter((path) => isBookworm && existsSync(path))
    .slice(0, 1);
  const partial = `${target}.${process.pid}${extname(target)}`;
  await run('mmdebstrap', [...options, 'bookworm', partial, ...sources]);
  renameSync(partial, target);
}
