import { posix } from 'node:path';
import { findLogin, onNoAnswer } from '../connect';
import { readCertificate, secretsOf } from '../credentials';
import type { Forking } from '../capabilities/forking';
import { driverFor, query } from './client';
import { inPlace } from './reset';
import { tracking } from './tracking';

/** These go on the command line, where they override every file and reach no snapshot. */
const OVERRIDES = [
  // A fork's data need not survive a power cut.
  'fsync=off',
  'full_page_writes=off',
  // A fork has no network, so these features would retry for ever, or block each commit.
  'archive_mode=off',
  'max_logical_replication_workers=0',
  'synchronous_standby_names=',
  // A reset makes one.
  'log_checkpoints=off',
  // Other values of these two would rule out a reset in place.
  'logging_collector=off',
  'restart_after_crash=on',
];
const OLDEST_WITH_THOSE = 10;

const TLS_FILES = `SELECT ARRAY[current_setting('ssl_cert_file'), current_setting('ssl_key_file')]
  WHERE current_setting('ssl')::bool`;

/** Whether words that are added at the end reach the server, as they do in the official images. */
function passesArguments(entryPoint: string[], command: string[]): boolean {
  const isServer = (word = ''): boolean => posix.basename(word) === 'postgres';
  const hasShell = entryPoint.some(
    (word, index) => /sh$/.test(word) && entryPoint[index + 1] === '-c',
  );
  if (hasShell) return false;
  if (isServer(entryPoint[0]) || isServer(command[0])) return true;
  return /docker-entrypoint\.sh$/.test(entryPoint.at(-1) ?? '') && /^-/.test(command[0] ?? '');
}

export const forking: Forking = {
  port: { usual: 5432, variable: 'PGPORT' },

  extraArguments: (entryPoint, command, version) =>
    passesArguments(entryPoint, command) && Number(version) >= OLDEST_WITH_THOSE
      ? OVERRIDES.flatMap((setting) => ['-c', setting])
      : [],

  async findAccess(running, name) {
    const secrets = await secretsOf(running);
    const [user = 'postgres'] = await secrets('POSTGRESQL_USERNAME', 'POSTGRES_USER');
    const [given = user] = await secrets('POSTGRESQL_DATABASE', 'POSTGRES_DB', 'POSTGRES_DATABASE');
    const passwords = await secrets('POSTGRESQL_PASSWORD', 'POSTGRES_PASSWORD', 'PGPASSWORD');
    const logins = (passwords.length > 0 ? passwords : ['']).map((password) => ({
      user,
      password,
      database: name ?? given,
    }));
    const { login, tls, problem } = await findLogin(running.server, driverFor(logins));
    // Some drivers demand TLS unless they are told otherwise.
    const sslmode = tls ? 'require' : 'disable';
    return { scheme: 'postgresql', ...login, query: `sslmode=${sslmode}`, problem };
  },

  async secrets(running) {
    const paths = (await query(running, TLS_FILES).catch(onNoAnswer(() => undefined))) ?? [];
    return { certificate: await readCertificate(running, paths as string[]) };
  },

  client: ({ user, password, database }, listener) => ({
    programs: ['psql'],
    args: [],
    env: {
      PGHOST: 'path' in listener ? posix.dirname(listener.path) : listener.address,
      PGPORT: 'path' in listener ? /\d+$/.exec(listener.path)?.[0] : String(listener.port),
      ...{ PGUSER: user, PGPASSWORD: password, PGDATABASE: database },
    },
  }),

  inPlace,
  tracking,
};
