// More series of the servers, for the tests of resets. No set of images has them: their packages are
// fetched only if REWIND_TEST_SERIES asks, and each image is built in the Docker host of its test.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run, sh } from '../../scripts/shell.mjs';
import { CACHE } from './cache.mjs';
import { installFromConda } from './conda.mjs';
import { docker } from './daemon.mjs';
import { bootstrapDebian } from './debian.mjs';
import { RECIPES } from './images.mjs';
import { scratchFolder } from './namespace.mjs';

const SERIES = [
  ...['redis:7.2', 'redis:7.4', 'redis:8.8', 'mongo:6.0', 'mongo:7.0', 'mongo:8.3'],
  ...['mysql:8.0.33', 'mysql:9.6', 'mariadb:11.8'],
];

/** A server from conda-forge goes into one of the usual images. */
const FROM_CONDA = {
  redis: { usual: '7.0', packages: ['redis-server'] },
  mongo: { usual: '8.0', packages: ['mongodb'] },
  mysql: {
    usual: '8.4',
    packages: ['mysql-server', 'mysql-client'],
    finish:
      'rm -r /opt/initial/* && mysqld --initialize-insecure --user=mysql --datadir=/opt/initial',
  },
};
const SERVERS = { redis: 'redis-server', mongo: 'mongod', mysql: 'mysqld', mariadb: 'mariadbd' };
/** The suite of Debian that has MariaDB 11.8. */
const DEBIAN_13 = 'trixie';

const asked = (process.env.REWIND_TEST_SERIES ?? '').split(',').filter(Boolean);
export const wantedSeries = asked.includes('all') ? SERIES : asked;
const unknown = wantedSeries.find((tag) => !SERIES.includes(tag));
if (unknown) throw new Error(`REWIND_TEST_SERIES takes "all" or ${SERIES.join()}, not ${unknown}`);

const packagesOf = (tag) => join(CACHE, 'series', tag.replace(':', '-'));

export async function fetchSeries() {
  for (const tag of wantedSeries) {
    const [name, version] = tag.split(':');
    const packages = FROM_CONDA[name]?.packages.map((each) => `${each}=${version}`);
    const options = ['--variant=minbase', '--include=mariadb-server,procps'];
    if (packages) await installFromConda(packagesOf(tag), packages, '/opt/series');
    else await bootstrapDebian(`${packagesOf(tag)}.tar`, DEBIAN_13, options);
  }
}

/** Set for the one run of a test file that is on this series, in place of its usual images. */
export const series = process.env.REWIND_LAB_SERIES;

export async function buildSeries() {
  if (!series) return;
  const [name, version] = series.split(':');
  const context = scratchFolder('series');
  let recipe;
  if (FROM_CONDA[name]) {
    const { usual, finish = 'true' } = FROM_CONDA[name];
    const [major, minor, patch = 0] = version.split('.');
    const variable = name.toUpperCase();
    await sh(
      'tar -cf "$2/server.tar" -C "$1" --exclude={"*.a",mongos,doc,man,include} .',
      packagesOf(series),
      context,
    );
    recipe = `FROM ${name}:${usual}
      ADD server.tar /opt/series
      ENV ${variable}_MAJOR=${major}.${minor} ${variable}_VERSION=${major}.${minor}.${patch} PATH=/opt/series/bin:$PATH
      RUN ${finish}`;
  } else {
    await docker('import', `${packagesOf(series)}.tar`, `debian:${DEBIAN_13}`);
    await sh('cp "$1"/{mariadb/,}*.sh "$2"', RECIPES, context);
    recipe = readFileSync(`${RECIPES}/mariadb/10.11.Dockerfile`, 'utf8')
      .replace('bookworm', DEBIAN_13)
      .replace('10.11', version);
  }
  // No container's settings match these, so each initialises data of its own.
  writeFileSync(
    `${context}/Dockerfile`,
    `${recipe}\nRUN mkdir -p /opt/usual && echo none >/opt/usual/settings
     RUN ${SERVERS[name]} --version | grep -E '[v= ]${version}\\b'`,
  );
  await run('docker', ['build', '--network=none', '-t', series, context], {
    env: { ...process.env, DOCKER_BUILDKIT: '0' },
  });
}
