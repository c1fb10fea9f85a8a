// The lab unpacks Docker into its cache, so the machine's own Docker is neither used nor replaced.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { run, sh } from '../../scripts/shell.mjs';
import { CACHE, cached } from './cache.mjs';
import { hasConda, installFromConda } from './conda.mjs';
import { bootstrapDebian, DEBIAN_12, DEBIAN_14 } from './debian.mjs';

const release = (version, suite, packages) => ({
  version,
  suite,
  packages,
  folder: join(CACHE, `docker-${version}`),
  bin: join(CACHE, `docker-${version}/bin`),
});

/** What every test runs on, unless it asks for the oldest release that Rewind supports. */
export const CURRENT_DOCKER = release('28', DEBIAN_14, 'docker.io,docker-cli,docker-compose');
export const OLDEST_DOCKER = release('20.10', DEBIAN_12, 'docker.io');

/** runc is the machine's own, because that of Debian 14 needs a newer C library. */
export const installDocker = ({ version, suite, packages, folder }) =>
  cached(folder, async (partial) => {
    console.log(`Unpacking Docker ${version} (once)`);
    const options = ['--variant=extract', `--include=${packages},containerd`];
    await bootstrapDebian(`${partial}/debian`, suite, options);
    await sh(
      `cd "$1"; mkdir bin
       cp -L debian/usr/{bin,sbin}/docker* debian/usr/bin/containerd* bin
       rm -r debian`,
      partial,
    );
    await run(`${partial}/bin/dockerd`, ['--version']);
  });

const COMPOSE_5 = join(CACHE, 'compose-5');

/** Compose 5 is conda-forge's. Without micromamba, Debian's Compose 2 takes its place. */
export const composePlugin = () =>
  join(hasConda() ? `${COMPOSE_5}/bin` : CURRENT_DOCKER.bin, 'docker-compose');

export const installCompose = () => hasConda() && installFromConda(COMPOSE_5, ['docker-compose=5']);

/** conda-forge's build calls its version "dev", so this reads the package's. */
export function composeVersion() {
  if (!hasConda()) return run(composePlugin(), ['version', '--short']);
  return /^docker-compose-([\d.]+)/m.exec(readdirSync(`${COMPOSE_5}/conda-meta`).join('\n'))[1];
}
