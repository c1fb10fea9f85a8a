import { spawn } from 'node:child_process';
import { machine } from 'node:os';
import { hostFile } from '../lab/containers.mjs';
import { freshPort, PASSWORD, postgresAt } from '../lab/postgres.mjs';
import { PGBOUNCER_ROOT as ROOT } from './prepare.mjs';

const LIBRARIES = ['lib', 'usr/lib'].map((folder) => `${ROOT}/${folder}/${machine()}-linux-gnu`);

/** Pools a Postgres. Its timeouts are the default ones. */
export async function startPgBouncer(serverPort) {
  const port = freshPort();
  const settings = hostFile(`[databases]
* = host=127.0.0.1 port=${serverPort} user=postgres password=${PASSWORD}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
`);
  const bouncer = spawn(`${ROOT}/usr/sbin/pgbouncer`, ['-u', 'nobody', settings], {
    env: { LD_LIBRARY_PATH: LIBRARIES.join(':') },
  });
  let log = '';
  bouncer.stderr.on('data', (chunk) => (log += chunk));
  const pooled = { ...postgresAt(port), log: () => log, stop: () => bouncer.kill('SIGKILL') };
  await pooled.ready();
  return pooled;
}
