import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { scratchFolder } from './namespace.mjs';
import { run, until } from '../../scripts/shell.mjs';

export const docker = (...args) => run('docker', args);

// Under load, Docker 20.10 deletes about one --rm container in fifty that it restarts: two of its
// threads race for the flag. With one thread that has not been seen. Benchmarks keep the default.
const ONE_THREAD = { GOMAXPROCS: '1' };

const ping = () =>
  new Promise((resolve, reject) => {
    get({ socketPath: '/run/docker.sock', path: '/_ping', agent: false }, (response) => {
      response.resume();
      resolve(response.statusCode === 200);
    }).on('error', reject);
  });

/** Starts dockerd on the lab's default socket. */
export async function startDaemon(dataRoot, moreArguments = []) {
  const folder = scratchFolder('dockerd');
  writeFileSync(`${folder}/daemon.json`, '{}');
  const log = openSync(`${folder}/log`, 'a');
  const child = spawn(
    'dockerd',
    [
      ...['--config-file', `${folder}/daemon.json`, '--data-root', dataRoot],
      ...['--storage-driver', 'overlay2', '--iptables=false', '--ip6tables=false'],
      // A relative name keeps containers under the caller's own limits.
      ...['--ip-masq=false', '--cgroup-parent=db-rewind-lab', ...moreArguments],
    ],
    { stdio: ['ignore', log, log], env: { ...process.env, ...(process.env.VITEST && ONE_THREAD) } },
  );
  child.unref();
  const exited = once(child, 'exit');
  await until('dockerd', ping, { limitMs: 60_000 }).catch((error) => {
    throw new Error(readFileSync(`${folder}/log`, 'utf8').slice(-3000), { cause: error });
  });
  return {
    pid: child.pid,
    async stop(signal = 'SIGTERM') {
      child.ref();
      child.kill(signal);
      await exited;
    },
  };
}
