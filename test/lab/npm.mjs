import { run, sh } from '../../scripts/shell.mjs';
import { cached } from './cache.mjs';
import { hasConda, installFromConda } from './conda.mjs';

export const installFromNpm = (folder, packages) =>
  run('npm', [
    ...['install', '--prefix', folder, '--omit=optional', '--ignore-scripts'],
    ...['--no-audit', '--no-fund', '--loglevel=error', ...packages],
  ]);

/** Node 24 with its headers: conda-forge's build, or without micromamba the copy on npm. */
export function installNode24(folder, finalPath) {
  if (hasConda()) return installFromConda(folder, ['nodejs=24'], finalPath);
  const name = `node-linux-${process.arch}`;
  return cached(folder, async (partial) => {
    await installFromNpm(partial, [`${name}@24`]);
    await sh('cd "$1"; mv "node_modules/$2"/{bin,include} .; rm -r node_modules', partial, name);
  });
}
