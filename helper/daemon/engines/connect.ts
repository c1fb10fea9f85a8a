// Reaching a server: each of its sockets, with and without TLS, and each login, until one works.
import type { Duplex } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import { RewindError } from '../../protocol';
import type { Listener } from '../processes/inside';
import { Channel, TimedOut } from './channel';
import type { Readiness, Server } from './engine';

const LOGIN_LIMIT_MS = 10_000;
/** A flush may have gigabytes to write. */
const FLUSH_LIMIT_MS = 10 * 60_000;
const MAX_REASON_LENGTH = 200;

/** Adapts a database's client library to a connection that Rewind has opened. */
export interface Driver<Login, Client> {
  /** The logins, in the order in which to try them. */
  logins: Login[];
  /** False for a socket that speaks another protocol. */
  accepts?(listener: Listener): boolean;
  /** Set if the server is known to want TLS, which is then tried first. */
  wantsTls?: boolean;
  /** Set if the server takes plain and TLS clients on one port, and may require TLS by user. */
  negotiatesTls?: boolean;
  /** Connects over Unix sockets as root, and not as the server's own user. */
  asRoot?: boolean;
  open(channel: Channel, login: Login, tls: boolean): Promise<Client>;
  close(client: Client): Promise<unknown>;
  /** `login` if another login might succeed, and undefined unless the server itself said no. */
  classify(error: unknown): 'login' | 'starting' | 'failed' | undefined;
}

export interface Connected<Client, T = unknown> {
  client: Client;
  channel: Channel;
  /** What the first work gave. */
  value: T;
  close: () => Promise<void>;
}

/**
 * Why a conversation failed. `starting`: it does not listen or answer yet. `login`: it refused every
 * login. `failed`: it answered with an error. `unreachable`: Rewind cannot talk to it.
 */
export class NoAnswer extends Error {
  constructor(
    readonly kind: 'starting' | 'login' | 'failed' | 'unreachable',
    reason: string,
  ) {
    // The reason comes from the server, which is not trusted.
    super(reason.split('\n', 1)[0]?.replace(/\p{C}/gu, '').slice(0, MAX_REASON_LENGTH));
  }
}

/** For `catch`: handles a `NoAnswer` with `onFailure`, and throws any other error. */
export const onNoAnswer =
  <T>(onFailure: (failure: NoAnswer) => T) =>
  (error: unknown): T => {
    if (error instanceof NoAnswer) return onFailure(error);
    throw error;
  };

/** For `catch`: turns a `NoAnswer` into the objection that `what` happened, with its reason. */
export const asObjection = (what: string): ((error: unknown) => string) =>
  onNoAnswer(({ message }) => `${what} (${message})`);

/** What a failed query says about readiness. A refused login says nothing. */
export const readinessAfter = ({ kind, message }: NoAnswer): Readiness =>
  kind === 'starting' || kind === 'failed'
    ? { state: 'starting' }
    : { state: 'unchecked', reason: `Rewind cannot log in to it (${message})` };

async function* listenersOf({ inside, process }: Server): AsyncGenerator<Listener> {
  const quick = (await inside.listeners(process, 'quick')) ?? [];
  yield* quick;
  const all = await inside.listeners(process);
  if (!all && quick.length === 0) throw new NoAnswer('unreachable', 'its sockets cannot be seen');
  yield* all?.filter((each) => !quick.some((tried) => isDeepStrictEqual(each, tried))) ?? [];
}

export async function withConnection<Login, Client, T>(
  server: Server,
  driver: Driver<Login, Client>,
  work: (client: Client, login: Login, tls: boolean) => Promise<T>,
): Promise<T> {
  const { value, close } = await connectAndRun(server, driver, work);
  await close();
  return value;
}

/** Leaves the connection open. If the server denies `work` to one login, the next is tried. */
export async function connectAndRun<Login, Client, T>(
  server: Server,
  driver: Driver<Login, Client>,
  work: (client: Client, login: Login, tls: boolean) => Promise<T>,
): Promise<Connected<Client, T>> {
  const { inside, process } = server;
  const failures: NoAnswer[] = [];
  for await (const listener of listenersOf(server)) {
    if (driver.accepts?.(listener) === false) continue;
    const dial = (): Promise<Duplex> => inside.connect(process, listener, driver.asRoot ?? false);
    const ways = 'path' in listener ? [false] : driver.wantsTls ? [true, false] : [false, true];
    for (const tls of ways) {
      for (const login of driver.logins) {
        const outcome = await attempt(driver, dial, login, tls, work);
        if (!(outcome instanceof NoAnswer)) return outcome;
        if (outcome.kind === 'starting' || outcome.kind === 'failed') throw outcome;
        failures.push(outcome);
        if (outcome.kind === 'unreachable') break;
      }
      if (failures.at(-1)?.kind === 'login' && !driver.negotiatesTls) break;
    }
  }
  throw (
    failures.find(({ kind }) => kind === 'login') ??
    failures[0] ??
    new NoAnswer('starting', 'it does not listen')
  );
}

/** As `connectAndRun`, for work that gives either what keeps the connection, or an objection. */
export async function connectAndKeep<Login, Client, T extends object>(
  server: Server,
  driver: Driver<Login, Client>,
  work: (client: Client) => Promise<T | string>,
): Promise<T | string> {
  const { value, close } = await connectAndRun(server, driver, work);
  if (typeof value === 'string') await close();
  return value;
}

/** Finds the first login that works. If none does, it gives the first login and a `problem`. */
export async function findLogin<Login, Client>(
  server: Server,
  driver: Driver<Login, Client>,
): Promise<{ login?: Login; tls: boolean; problem?: string }> {
  return withConnection(server, driver, (_, login, tls) => Promise.resolve({ login, tls })).catch(
    onNoAnswer(({ message }) => ({ login: driver.logins[0], tls: false, problem: message })),
  );
}

async function attempt<Login, Client, T>(
  driver: Driver<Login, Client>,
  dial: () => Promise<Duplex>,
  login: Login,
  tls: boolean,
  work: (client: Client, login: Login, tls: boolean) => Promise<T>,
): Promise<Connected<Client, T> | NoAnswer> {
  let channel: Channel | undefined;
  let client: Client | undefined;
  const close = async (): Promise<void> => {
    if (client) await channel?.within(LOGIN_LIMIT_MS, driver.close(client)).catch(() => undefined);
    channel?.destroy();
  };
  try {
    channel = new Channel(await dial(), dial);
    client = await channel.within(LOGIN_LIMIT_MS, driver.open(channel, login, tls));
    const value = await channel.within(FLUSH_LIMIT_MS, work(client, login, tls));
    return { client, channel, value, close };
  } catch (error) {
    await close();
    if (error instanceof NoAnswer) return error;
    if (error instanceof RewindError && error.code === 'dockerUnavailable') throw error;
    const kind = error instanceof TimedOut ? 'starting' : (driver.classify(error) ?? 'unreachable');
    return new NoAnswer(kind, (error as Error).message);
  }
}
