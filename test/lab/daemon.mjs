import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync, writeFileSync } from 'node:fs';
import { dockerApi } from './docker-api.mjs';
import { CURRENT_DOCKER } from './docker-releases.mjs';
import { scratchFolder } from './namespace.mjs';
import { run, until } from '../../scripts/shell.mjs';

export const docker = (...args) => run('docker', args);

/**
 * For the containers that tests run: compiling the default filter slows each start and
 * exec. The containers that Rewind itself runs keep it, as do those of Compose.
 */
export const NO_SECCOMP = '--security-opt=seccomp=unconfined';

/** The `docker` group of the lab's accounts. The machine need not have one. */
export const DOCKER_GID = '60999';

// In tests, dockerd and all that it starts get one thread each, which costs less on a busy machine.
// It also keeps Docker 20.10 from deleting about one --rm container in fifty that it restarts, when
// two of its threads race for the flag. Benchmarks keep the default.
const ONE_THREAD = { GOMAXPROCS: '1' };

const IMAGE_STORES = {
  overlay2: { 'storage-driver': 'overlay2' },
  containerd: { features: { 'containerd-snapshotter': true } },
};

const ping = async () => (await dockerApi('/_ping')) === 'OK';

/** Starts dockerd on the lab's default socket. */
export async function startDaemon(dataRoot, options = {}) {
  const { args = [], release = CURRENT_DOCKER, imageStore = 'overlay2' } = options;
  const folder = scratchFolder('dockerd');
  writeFileSync(`${folder}/daemon.json`, JSON.stringify(IMAGE_STORES[imageStore]));
  const log = openSync(`${folder}/log`, 'a');
  const path = { PATH: `${release.bin}:${process.env.PATH}` };
  const child = spawn(
    'dockerd',
    [
      ...['--config-file', `${folder}/daemon.json`, '--data-root', dataRoot],
      ...['--group', DOCKER_GID, '--iptables=false', '--ip6tables=false'],
      // A relative name keeps containers under the caller's own limits.
      ...['--ip-masq=false', '--cgroup-parent=db-rewind-lab', ...args],
    ],
    {
      stdio: ['ignore', log, log],
      env: { ...process.env, ...path, ...(process.env.VITEST && ONE_THREAD) },
    },
  );
  child.unref();
  const exited = once(child, 'exit');
  await until('dockerd', ping, { limitMs: 60_000 }).catch((error) => {
    throw new Error(readFileSync(`${folder}/log`, 'utf8').slice(-3000), { cause: error });
  });
  return {
    pid: child.pid,
    log: () => readFileSync(`${folder}/log`, 'utf8'),
    async stop(signal = 'SIGTERM') {
      child.ref();
      child.kill(signal);
      await exited;
    },
  };
}
