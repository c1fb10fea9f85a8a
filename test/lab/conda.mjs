// Programs that Debian lacks, or has too old, come from conda-forge.
import { chmodSync, existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE, run } from '../../scripts/shell.mjs';

const DOWNLOADS = join(CACHE, 'conda-downloads');
let last = Promise.resolve();

/** Installs into `folder`, to be run from `finalPath`. One at a time: they share their downloads. */
export function installFromConda(folder, packages, finalPath = folder) {
  last = last.then(async () => {
    if (existsSync(folder)) return;
    const partial = `${folder}.${process.pid}`;
    rmSync(partial, { recursive: true, force: true });
    await run('micromamba', [
      ...['create', '--quiet', '--yes', '--override-channels', '--channel', 'conda-forge'],
      ...['--root-prefix', DOWNLOADS, '--prefix', partial, '--relocate-prefix', finalPath],
      ...packages,
    ]);
    chmodSync(partial, 0o755);
    renameSync(partial, folder);
  });
  return last;
}
