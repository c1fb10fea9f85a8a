// Programs that Debian lacks come from conda-forge, where micromamba is installed.
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram, run } from '../../scripts/shell.mjs';
import { CACHE, cached } from './cache.mjs';

export const hasConda = () => findProgram('micromamba') !== undefined;

const DOWNLOADS = join(CACHE, 'conda-downloads');
let last = Promise.resolve();

/** Installs into `folder`, to be run from `finalPath`. One at a time: they share their downloads. */
export function installFromConda(folder, packages, finalPath = folder) {
  const install = async (partial) => {
    await run('micromamba', [
      ...['create', '--quiet', '--yes', '--override-channels', '--channel', 'conda-forge'],
      ...['--root-prefix', DOWNLOADS, '--prefix', partial, '--relocate-prefix', finalPath],
      ...packages,
    ]);
    chmodSync(partial, 0o755);
  };
  last = last.then(() => cached(folder, install));
  return last;
}
