import type { ConnectionOptions } from 'node:tls';
import type { Redis, RedisOptions } from 'ioredis';
import { withConnection, NoAnswer, type Driver } from '../connect';
import { readCertificate } from '../credentials';
import type { RunningDatabase } from '../engine';
import { likelyDirectives, loginsOf, valueOf, type Login } from './configuration';

export type Call = (command: string, ...args: string[]) => Promise<unknown>;
export type Fields = Partial<Record<string, string>>;

/** Whether the error is the server's reply, and not a broken connection. */
export const isReply = (error: unknown): error is Error => (error as Error).name === 'ReplyError';

/** For `catch`: gives undefined if the server refused the command, and throws any other error. */
export function unlessRefused(error: unknown): undefined {
  if (!isReply(error)) throw error;
}

/** Gives the server's reason for refusing a command, or undefined if the command ran. */
export const refusalOf = (sent: Promise<unknown>): Promise<string | undefined> =>
  sent.then(
    () => undefined,
    (error: unknown) => {
      if (isReply(error)) return error.message;
      throw error;
    },
  );

export async function infoOf(call: Call, section: string): Promise<Fields> {
  const lines = String(await call('INFO', section)).matchAll(/^(\w+):(.*)$/gm);
  return Object.fromEntries([...lines].map(([, name = '', value]) => [name, value]));
}

/** Reads settings. The result is empty where CONFIG has been renamed or forbidden. */
export async function configOf(call: Call, ...names: string[]): Promise<Fields> {
  const fields: Fields = {};
  for (const name of names) {
    const reply = (await call('CONFIG', 'GET', name).catch(unlessRefused)) as string[] | undefined;
    if (reply) fields[name] = reply[1];
  }
  return fields;
}

/** Redis asks for a client certificate by default, so it is shown its own. */
export async function certificateOf(database: RunningDatabase): Promise<ConnectionOptions> {
  const directives = await likelyDirectives(database);
  const setting = (name: string): string | undefined =>
    valueOf(directives, `tls-client-${name}`) ?? valueOf(directives, `tls-${name}`);
  const paths = [setting('cert-file'), setting('key-file')];
  const certificate = await readCertificate(database, paths);
  return certificate ? { ...certificate, passphrase: setting('key-file-pass') } : {};
}

/** Tries each login on this one connection, until one has an administrator's rights. */
export async function logIn(database: RunningDatabase, call: Call): Promise<Login | undefined> {
  // LASTSAVE changes nothing, and needs the same rights as SAVE and CONFIG.
  const probe = async (): Promise<string | undefined> => {
    const refusal = await refusalOf(call('LASTSAVE'));
    return refusal && /^(NOAUTH|NOPERM|DENIED)/.test(refusal) ? refusal : undefined;
  };
  const refusal = await probe();
  if (refusal === undefined) return undefined;
  if (refusal.startsWith('DENIED')) throw new NoAnswer('login', 'it is in protected mode');
  for (const { user, password } of await loginsOf(database)) {
    const isWrong = await refusalOf(call('AUTH', ...(user ? [user] : []), password));
    if (!isWrong && (await probe()) === undefined) return { user, password };
  }
  throw new NoAnswer('login', 'none of the container’s settings and secrets has its password');
}

const callOn =
  (client: Redis): Call =>
  (command, ...args) =>
    client.call(command, ...args);

/** `onLogin` is told which login worked, or that none is needed. */
export function driverFor(
  database: RunningDatabase,
  onLogin?: (login?: Login) => void,
): Driver<undefined, Redis> {
  return {
    logins: [undefined],
    async open(channel, _, tls) {
      const ioredis = await import('ioredis');
      if (tls) await channel.startTls(await certificateOf(database));
      class Connector {
        check = (): boolean => true;
        connect = (): Promise<unknown> => Promise.resolve(channel);
        disconnect = (): unknown => channel.destroy();
      }
      const client = new ioredis.Redis({
        Connector: Connector as unknown as RedisOptions['Connector'],
        lazyConnect: true,
        enableReadyCheck: false,
        disableClientInfo: true,
        retryStrategy: null,
      });
      await client.on('error', () => undefined).connect();
      const login = await logIn(database, callOn(client));
      onLogin?.(login);
      return client;
    },
    close(client) {
      client.disconnect();
      return Promise.resolve();
    },
    classify: (error) =>
      isReply(error) ? (/^LOADING/.test(error.message) ? 'starting' : 'failed') : undefined,
  };
}

export const withRedis = <T>(
  database: RunningDatabase,
  work: (call: Call) => Promise<T>,
): Promise<T> =>
  withConnection(database.server, driverFor(database), (client) => work(callOn(client)));
