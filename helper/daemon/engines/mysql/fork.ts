import { posix } from 'node:path';
import { findLogin, onNoAnswer } from '../connect';
import { readCertificate, secretsOf } from '../credentials';
import type { RunningDatabase } from '../engine';
import type { Forking } from '../capabilities/forking';
import { INIT_SCRIPTS } from '../settings';
import { driverFor, loginsOf, withMysql, X_PROTOCOL_PORT } from './client';
import { tracking } from './tracking';
import { isTested } from './tracking/session';

/** These go on the command line, where they override every file and reach no snapshot. */
const OVERRIDES = [
  // It says which tables were written. MariaDB has it off by default.
  '--performance-schema=ON',
  // A fork's data need not survive a power cut.
  '--innodb-flush-log-at-trx-commit=2',
  '--innodb-flush-method=nosync',
  '--sync-binlog=0',
  '--loose-debug-no-sync',
];

/** Whether words that are added at the end reach the server, as they do in the official images. */
function passesArguments(entryPoint: string[], command: string[]): boolean {
  const isServer = (word = ''): boolean => /^(mysqld|mariadbd)$/.test(posix.basename(word));
  if (isServer(entryPoint[0])) return true;
  if (entryPoint.length === 0) return isServer(command[0]);
  const isOfficial = entryPoint.length === 1 && entryPoint.join().endsWith('entrypoint.sh');
  return isOfficial && (isServer(command[0]) || /^-/.test(command[0] ?? ''));
}

async function passwordsInScripts({ server: { inside } }: RunningDatabase): Promise<string[]> {
  const names = await inside.listFolder(INIT_SCRIPTS);
  const texts = await Promise.all(names.map((name) => inside.readFile(`${INIT_SCRIPTS}/${name}`)));
  const found = texts.join('\n').matchAll(/\bBY\s+(['"])(.+?)\1/gi);
  return [...found].map(([, , password = '']) => password);
}

export const forking: Forking = {
  port: { usual: 3306, variable: 'MYSQL_TCP_PORT' },
  isClientPort: (port) => port !== X_PROTOCOL_PORT,
  tracking,

  extraArguments: (entryPoint, command, version) =>
    passesArguments(entryPoint, command) && isTested(version) ? OVERRIDES : [],

  // The administrator comes first, because migration tools create databases of their own.
  async findAccess(running, name) {
    const secrets = await secretsOf(running);
    const [database] = name ? [name] : await secrets('MARIADB_DATABASE', 'MYSQL_DATABASE');
    const [user] = await secrets('MARIADB_USER', 'MYSQL_USER');
    const [password = ''] = await secrets('MARIADB_PASSWORD', 'MYSQL_PASSWORD');
    const logins = [...(await loginsOf(running)), ...(user ? [{ user, password }] : [])];
    const driver = driverFor(logins.map((login) => ({ ...login, database })));
    const { login, tls, problem } = await findLogin(running.server, driver);
    // TLS is reported as a problem, because drivers have no common way to ask for it in a URL.
    return {
      scheme: 'mysql',
      ...login,
      problem: tls ? 'it takes only clients that use TLS' : problem,
    };
  },

  async secrets(running, user) {
    const secrets = await secretsOf(running);
    const passwords = [
      ...(await secrets('MARIADB_PASSWORD', 'MYSQL_PASSWORD')),
      ...(await loginsOf(running)).map(({ password }) => password),
      ...(await passwordsInScripts(running)),
    ];
    const [accounts = [], [paths = []] = []] = await withMysql(running, async (query) => [
      await query('SELECT user, CAST(authentication_string AS CHAR) FROM mysql.user'),
      await query('SELECT @@ssl_cert, @@ssl_key'),
    ]).catch(onNoAnswer(() => []));
    // Only mysql_native_password keeps a digest that a login can be checked against.
    const verifiers = accounts.flatMap(([name, stored = '']) =>
      name === user ? (/^\*([\dA-F]{40})$/.exec(stored)?.[1] ?? []) : [],
    );
    return { passwords, verifiers, certificate: await readCertificate(running, paths) };
  },

  client: ({ user = 'root', password, database }, listener) => ({
    programs: ['mariadb', 'mysql'],
    args: [
      ...('path' in listener
        ? ['--protocol=socket', `--socket=${listener.path}`]
        : ['--protocol=tcp', `--host=${listener.address}`, `--port=${listener.port}`]),
      `--user=${user}`,
      ...(database ? [`--database=${database}`] : []),
    ],
    env: { MYSQL_PWD: password },
    asRoot: true,
  }),
};
