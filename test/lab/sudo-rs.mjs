// The sudo of Ubuntu from 25.10. Debian 13's build runs on Debian 12, and has no -A.
import { copyFileSync, rmSync } from 'node:fs';
import { run } from '../../scripts/shell.mjs';
import { CACHE, cached } from './cache.mjs';
import { bootstrapDebian } from './debian.mjs';
import { scratchFolder } from './namespace.mjs';

const BINARY = `${CACHE}/sudo-rs-trixie`;

export const fetchSudoRs = () =>
  cached(BINARY, async (partial) => {
    const debian = `${partial}-debian`;
    try {
      await bootstrapDebian(debian, 'trixie', ['--variant=extract', '--include=sudo-rs']);
      copyFileSync(`${debian}/usr/lib/cargo/bin/sudo`, partial);
    } finally {
      rmSync(debian, { recursive: true, force: true });
    }
  });

/** A folder for PATH, with sudo-rs as `sudo`. It is a mount that only this lab sees. */
export async function installSudoRs(mode = '4755') {
  const folder = scratchFolder('sudo-rs');
  await run('mount', ['-t', 'tmpfs', '-o', 'mode=755', 'tmpfs', folder]);
  await run('install', ['-m', mode, BINARY, `${folder}/sudo`]);
  return folder;
}
