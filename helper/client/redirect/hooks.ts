// Redirecting within Node: its sockets, and the threads and programs that it starts.
import childProcess, { ChildProcess } from 'node:child_process';
import { lookup } from 'node:dns';
import { syncBuiltinESMExports } from 'node:module';
import { isIP, Server, Socket, type TcpNetConnectOpts } from 'node:net';
import threads, { type WorkerOptions } from 'node:worker_threads';
import { carrying, preloadOf } from './carrying';
import { post } from './post';
import { among, findRoute, isParentsPort, LOOPBACK, MAIN_WORKER, redirectIn } from './routes';
import type { Redirect, Route, Variables } from './routes';
import { redirectVariables } from './variables';

interface State {
  redirect?: Redirect;
  /** False while what listens here is the runner itself. */
  reportsServers: boolean;
}

/** On a class of Node's, which all copies of this file share, in every context of a thread. */
const STATE = Symbol.for('db-rewind.redirect');

type Method = (this: never, ...args: unknown[]) => unknown;

/** From now on, in this thread. It replaces any earlier one. */
export function install(redirect: Redirect, { reportsServers = true } = {}): void {
  const known = Reflect.get(Socket, STATE) as State | undefined;
  const state = Object.assign(known ?? {}, { redirect, reportsServers });
  if (known) return;
  Object.defineProperty(Socket, STATE, { value: state });
  hookSockets(state);
  hookChildren(state);
  hookThreads(state);
  hookAddons(state);
  syncBuiltinESMExports();
}

export function uninstall(): void {
  delete (Reflect.get(Socket, STATE) as State | undefined)?.redirect;
}

function wrap(
  owner: object,
  name: string,
  around: (original: (...args: unknown[]) => unknown, args: unknown[], self: unknown) => unknown,
): void {
  const original = Reflect.get(owner, name) as Method;
  Reflect.set(owner, name, function (this: unknown, ...args: unknown[]) {
    return around(original.bind(this as never), args, this);
  });
}

function hookSockets(state: State): void {
  wrap(Socket.prototype, 'connect', (connect, given, self) => {
    const socket = self as Socket;
    // net.connect() hands its arguments over as one list.
    const args = Array.isArray(given[0]) ? (given[0] as unknown[]) : given;
    const [first, second] = args;
    const options = (
      typeof first === 'object'
        ? first
        : { port: first, host: typeof second === 'string' && second }
    ) as (TcpNetConnectOpts & { path?: string }) | null;
    const { routes = [] } = state.redirect ?? {};
    const [host, port] = [options?.host || 'localhost', Number(options?.port)];
    if (!options || options.path || !isParentsPort(routes, port)) return connect(...given);

    const listener = args.find((each) => typeof each === 'function');
    const go = (route?: Route): unknown => {
      if (route)
        return connect({ ...options, host: LOOPBACK, port: route.to, family: 4 }, listener);
      // Another server, at a port that was taken from a redirected variable such as PGPORT.
      const meant = routes.find(({ to }) => to === port);
      const itsPort = meant?.localPorts[0] ?? meant?.port ?? port;
      return connect({ ...options, host, port: itsPort }, listener);
    };
    const route = findRoute(routes, host, port);
    if (route || isIP(host)) return go(route);
    // Only its address tells whether this name means the parent. Writes wait meanwhile.
    Reflect.set(socket, 'connecting', true);
    ((options.lookup ?? lookup) as typeof lookup)(host, { all: true }, (_, found) => {
      const all = [(found as typeof found | undefined) ?? []].flat();
      if (!socket.destroyed)
        go(all.map(({ address }) => findRoute(routes, address, port)).find(Boolean));
    });
    return socket;
  });

  // Tests that call this server must share its fork.
  const told = new Set<string>();
  wrap(Server.prototype, 'listen', (listen, args) => {
    for (const { from } of (state.reportsServers && state.redirect?.routes) || []) {
      if (from?.worker !== MAIN_WORKER || told.has(from.pool)) continue;
      told.add(from.pool);
      post(from.pool, `${MAIN_WORKER}/serve`).catch(() => undefined);
    }
    return listen(...args);
  });
}

/** A program may have set its variables late, or may give a child none of ours. */
function forChild({ redirect: own }: State, env: Variables): Variables {
  const redirect = own && (redirectIn(env) ?? own);
  if (!redirect) return env;
  const given = { ...redirect.guessed, ...env };
  const changes = redirectVariables(given, among(redirect.routes));
  const guessed = Object.entries(redirect.guessed).filter(([name]) => env[name] === undefined);
  return { ...env, ...carrying(redirect, env, { ...Object.fromEntries(guessed), ...changes }) };
}

/** As Node reads them: inherited ones too, each as text, and none that is undefined. */
function asText(env: object): Variables {
  const texts: Variables = {};
  for (const name in env) {
    const value = Reflect.get(env, name) as string | number | undefined;
    if (value !== undefined) texts[name] = String(value);
  }
  return texts;
}

function hookChildren(state: State): void {
  wrap(ChildProcess.prototype, 'spawn', (spawn, [given]) => {
    const options = given as { envPairs?: string[] };
    const pairs = (options.envPairs ?? []).map(
      (pair) => /^(.[^=]*)=(.*)$/s.exec(pair)?.slice(1) ?? [],
    );
    const env = forChild(state, Object.fromEntries(pairs) as Variables);
    const envPairs = Object.entries(env).map(([name, value = '']) => `${name}=${value}`);
    return spawn({ ...options, envPairs });
  });
  for (const name of ['spawnSync', 'execSync', 'execFileSync'])
    wrap(childProcess, name, (run, [command, ...rest]) => {
      const options = rest.find((each) => each && !Array.isArray(each)) as
        { env?: object } | undefined;
      const env = forChild(state, asText(options?.env ?? process.env));
      return run(command, ...rest.filter(Array.isArray), { ...options, env });
    });
}

function hookThreads(state: State): void {
  const { Worker, SHARE_ENV } = threads;
  const withPreload = (options: WorkerOptions = {}): WorkerOptions => {
    const { env = process.env, execArgv = [] } = options;
    if (!state.redirect) return options;
    // A thread reads NODE_OPTIONS only from variables that it is given.
    if (env !== SHARE_ENV) return { ...options, env: forChild(state, asText(env as object)) };
    return { ...options, execArgv: [...execArgv, '--require', preloadOf(state.redirect)] };
  };
  threads.Worker = class extends Worker {
    constructor(script: string | URL, options?: WorkerOptions) {
      super(script, withPreload(options));
    }
  };
}

/** An addon such as Prisma's engine has sockets of its own, and takes its address from a variable. */
function hookAddons(state: State): void {
  wrap(process, 'dlopen', (dlopen, args, caller) => {
    const { routes = [] } = state.redirect ?? {};
    // Jest gives tests a copy of `process`.
    const { env } = (caller as NodeJS.Process | undefined) ?? process;
    Object.assign(env, redirectVariables(env, among(routes)));
    return dlopen(...args);
  });
}
