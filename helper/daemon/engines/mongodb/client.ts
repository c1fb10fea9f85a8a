import { posix } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import type { MongoClient, MongoClientOptions } from 'mongodb';
import { withConnection, type Driver } from '../connect';
import { secretsOf } from '../credentials';
import type { RunningDatabase } from '../engine';
import { optionIn } from '../settings';
import { bridgeTo } from './bridge';

/** Runs a command, by default in the database `admin`. */
export type Run = <Reply = unknown>(command: object, database?: string) => Promise<Reply>;

export type Login = Pick<MongoClientOptions, 'auth' | 'authSource'>;

/** UserNotFound, Unauthorized, AuthenticationFailed and MechanismUnavailable. */
const LOGIN_PROBLEMS = [11, 13, 18, 334];

/** The documents in the first batch of a command that gives a cursor. */
export const firstBatch = async <T>(run: Run, command: object, database?: string): Promise<T[]> =>
  (await run<{ cursor: { firstBatch: T[] } }>(command, database)).cursor.firstBatch;

async function fileOf(
  database: RunningDatabase,
  path: string | undefined,
): Promise<string | undefined> {
  const { inside, process } = database.server;
  const cwd = path && (await inside.workingDirectory(process));
  return cwd ? inside.readFile(posix.resolve(cwd, path)) : undefined;
}

/** Reads a setting from the server's arguments, or else from its YAML or INI configuration. */
export async function settingOf(
  database: RunningDatabase,
  flag: string,
  key: string,
): Promise<string | undefined> {
  const { args } = database.server.process;
  const given = optionIn(args, flag);
  if (given !== undefined) return given;
  const file = await fileOf(database, optionIn(args, '--config') ?? optionIn(args, '-f'));
  const pattern = new RegExp(
    `(?:^|[\\s{,.])"?(?:${key}|${flag.slice(2)})"?[ \\t]*[:=][ \\t]*["']?([^\\s"',}]+)`,
  );
  return pattern.exec(file?.replace(/(^|\s)#.*/g, '') ?? '')?.[1];
}

export async function loginsOf(database: RunningDatabase): Promise<Login[]> {
  const secrets = await secretsOf(database);
  const [username = 'root'] = await secrets('MONGO_INITDB_ROOT_USERNAME', 'MONGODB_ROOT_USER');
  const passwords = await secrets('MONGO_INITDB_ROOT_PASSWORD', 'MONGODB_ROOT_PASSWORD');
  // The members of a replica set log in to each other with the key file.
  const key = await fileOf(database, await settingOf(database, '--keyFile', 'keyFile'));
  return [
    ...passwords.map((password) => ({ auth: { username, password }, authSource: 'admin' })),
    ...(key
      ? [{ auth: { username: '__system', password: key.replace(/\s/g, '') }, authSource: 'local' }]
      : []),
    {},
  ];
}

/** A server that asks for a client's certificate is shown its own. */
export async function certificateOf(database: RunningDatabase): Promise<ConnectionOptions> {
  const path =
    (await settingOf(database, '--tlsCertificateKeyFile', 'certificateKeyFile')) ??
    (await settingOf(database, '--sslPEMKeyFile', 'PEMKeyFile'));
  const pem = await fileOf(database, path);
  const passphrase = await settingOf(
    database,
    '--tlsCertificateKeyFilePassword',
    'certificateKeyFilePassword',
  );
  return pem ? { cert: pem, key: pem, passphrase } : {};
}

export async function driverFor(
  database: RunningDatabase,
  logins: Login[],
): Promise<Driver<Login, MongoClient>> {
  const wantsTls = /^require/.test((await settingOf(database, '--tlsMode', 'mode')) ?? '');
  return {
    logins,
    wantsTls,
    async open(channel, login, tls) {
      const mongodb = await import('mongodb');
      const path = await bridgeTo(channel, tls ? await certificateOf(database) : undefined);
      const client = new mongodb.MongoClient(`mongodb://${encodeURIComponent(path)}`, {
        ...login,
        // The driver must not connect to the other members that the server names.
        directConnection: true,
        serverMonitoringMode: 'poll',
        maxPoolSize: 1,
        retryReads: false,
        retryWrites: false,
        appName: 'rewind',
      });
      channel.once('close', () => void client.close().catch(() => undefined));
      return client.connect();
    },
    close: (client) => client.close(),
    classify(error) {
      const { name, code = 0 } = error as { name: string; code?: number };
      if (name !== 'MongoServerError') return undefined;
      return LOGIN_PROBLEMS.includes(code) ? 'login' : 'failed';
    },
  };
}

export async function withMongo<T>(
  database: RunningDatabase,
  work: (run: Run) => Promise<T>,
): Promise<T> {
  const driver = await driverFor(database, await loginsOf(database));
  return withConnection(database.server, driver, (client) =>
    work(
      <Reply>(command: object, name = 'admin') =>
        client.db(name).command(command) as Promise<Reply>,
    ),
  );
}
