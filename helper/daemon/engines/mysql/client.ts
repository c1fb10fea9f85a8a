import type { Connection, RowDataPacket } from 'mysql2/promise';
import { withConnection, type Driver } from '../connect';
import { mountedSecrets, secretsOf } from '../credentials';
import type { RunningDatabase } from '../engine';

/** Gives rows of text. */
export type Query = (sql: string) => Promise<string[][]>;

interface Login {
  user: string;
  password: string;
  database?: string;
}

const OPTION_FILES = ['/root/.my.cnf', '/etc/mysql/debian.cnf'];
export const X_PROTOCOL_PORT = 33_060;

/** Access denied in its several forms, no such database, a host or account shut out, TLS wanted. */
const LOGIN_PROBLEMS = [
  1040, 1044, 1045, 1049, 1129, 1130, 1142, 1227, 1698, 1820, 1862, 3118, 3159, 4151,
];
const SHUTTING_DOWN = 1053;

export const quoted = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

/** The server's own words for why it refused a statement. Any other error is thrown again. */
export function refusalIn(error: unknown): string {
  const { sqlMessage } = error as { sqlMessage?: string };
  if (sqlMessage === undefined) throw error;
  return sqlMessage;
}

/** The login in the groups of an option file that clients read. */
export function loginIn(optionFile: string): Login | undefined {
  const groups = optionFile
    .split(/^\s*(?=\[)/m)
    .filter((each) => /^\[(client|mysql|mariadb-client)]/.test(each));
  const value = (name: string): string | undefined => {
    const line = new RegExp(`^[ \\t]*${name}[ \\t]*=[ \\t]*(?:"(.*)"|'(.*)'|([^#\\s]*))`, 'gm');
    return [...groups.join('\n').matchAll(line)].at(-1)?.slice(1).join('');
  };
  const password = value('password');
  return password ? { user: value('user') ?? 'root', password } : undefined;
}

export async function loginsOf(database: RunningDatabase): Promise<Login[]> {
  const secrets = await secretsOf(database);
  const [user = 'root'] = await secrets('MARIADB_ROOT_USER', 'MYSQL_ROOT_USER');
  const given = await secrets('MARIADB_ROOT_PASSWORD', 'MYSQL_ROOT_PASSWORD', 'MYSQL_PWD');
  const files = await Promise.all(OPTION_FILES.map((path) => database.readFile(path)));
  const guessed = given.length > 0 ? [] : await mountedSecrets(database);
  return [
    ...given.map((password) => ({ user, password })),
    ...files.flatMap((text) => loginIn(text ?? '') ?? []),
    ...['', ...guessed].map((password) => ({ user, password })),
  ];
}

export const driverFor = (logins: Login[]): Driver<Login, Connection> => ({
  logins,
  accepts: (listener) =>
    'port' in listener ? listener.port !== X_PROTOCOL_PORT : !/mysqlx[^/]*$/.test(listener.path),
  negotiatesTls: true,
  // Debian's root account has no password, and is recognised by the client's Unix user.
  asRoot: true,
  async open(stream, login, tls) {
    const { createConnection } = await import('mysql2/promise');
    const connection = await createConnection({
      ...login,
      stream,
      ssl: tls ? { rejectUnauthorized: false } : undefined,
      connectTimeout: 0,
      // The server must be able neither to ask for a file nor to shape code that runs here.
      flags: ['-LOCAL_FILES'],
      disableEval: true,
    });
    return connection.on('error', () => undefined);
  },
  close: (connection) => connection.end(),
  classify(error) {
    const { errno = 0, sqlMessage } = error as { errno?: number; sqlMessage?: string };
    if (sqlMessage === undefined) return undefined;
    if (LOGIN_PROBLEMS.includes(errno)) return 'login';
    return errno === SHUTTING_DOWN ? 'starting' : 'failed';
  },
});

/** Runs `work` as the server's administrator. */
export async function withMysql<T>(
  database: RunningDatabase,
  work: (query: Query) => Promise<T>,
): Promise<T> {
  return withConnection(database.server, driverFor(await loginsOf(database)), (connection) =>
    work(async (sql) => {
      const [rows] = await connection.query<RowDataPacket[][]>({ sql, rowsAsArray: true });
      return Array.isArray(rows) ? rows.map((row) => row.map(String)) : [];
    }),
  );
}
