// The whole environment of a command that is to run on forks.
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { RewindError, type Addresses } from '../../protocol';
import { carrying } from './carrying';
import { readEnvFiles } from './env-files';
import { among, isThisMachine, redirectIn, succeed } from './routes';
import type { Redirect, Route, Variables } from './routes';
import { engineOfUrl, redirectValue, redirectVariables } from './variables';

const DEFAULT_VARIABLE = 'DATABASE_URL';

export interface Destination {
  route: Route;
  /** Rewind's own, for a project that defines none. */
  url: string;
}

/** The forks of one database, or of all those of a project. */
export interface Forks {
  destinations: Destination[];
  /** The variables that the user has named for them. */
  names?: string[];
}

export interface Environment {
  redirect: Redirect;
  /** To be added. */
  variables: Record<string, string>;
  /** The variables that lead to a fork whatever they held. */
  guarded: string[];
}

export function checkNames(given?: string | string[]): string[] | undefined {
  const names: unknown[] = [given].flat();
  if (given === undefined) return undefined;
  if (
    names.length > 0 &&
    names.every((name) => typeof name === 'string' && /^[a-z_]\w*$/i.test(name))
  )
    return names as string[];
  throw new RewindError(
    'invalidRequest',
    `${JSON.stringify(given)} is not the name of an environment variable.`,
    `Give one such as ${DEFAULT_VARIABLE}, without a value.`,
  );
}

/** `env` may be that of an earlier redirect, whose forks then count as their parents. */
export function environmentFor(all: Forks[], env: Variables, cwd: string): Environment {
  const earlier = redirectIn(env);
  const inherit = (forks: Forks[]): Route[] =>
    succeed(
      earlier?.routes ?? [],
      forks.flatMap(({ destinations }) => destinations.map(({ route }) => route)),
    );
  const routes = inherit(all);
  const files = readEnvFiles(cwd, env);
  const given: Variables = { ...files.values, ...env };
  // Rewind's own URLs were never the project's. One that has been set over them since then is.
  const isOwn = (name: string): boolean => earlier?.own[name] === given[name];
  const project = Object.fromEntries(Object.entries(given).filter(([name]) => !isOwn(name)));
  const changes = redirectVariables(given, among(routes));
  const own = new Set(Object.keys(earlier?.own ?? {}).filter(isOwn));
  const guarded = new Set<string>();
  // A cache is the last that DATABASE_URL would mean.
  for (const forks of all.toSorted((a, b) => rank(a.destinations[0]) - rank(b.destinations[0]))) {
    const its = inherit([forks]).slice(0, forks.destinations.length);
    const definesUrl = Object.entries(project).some(
      ([name, value = '']) =>
        !name.startsWith('REWIND_') &&
        value.includes('://') &&
        redirectValue(value, given, among(primaryOf(its))) !== undefined,
    );
    for (const name of forks.names ?? [DEFAULT_VARIABLE]) {
      const value = project[name] ?? '';
      const isFree = !guarded.has(name) && (Boolean(value || forks.names) || !definesUrl);
      if (!isFree) continue;
      guarded.add(name);
      const redirected =
        redirectValue(value, given, among(its)) ?? redirectValue(value, given, among(routes));
      changes[name] = redirected ?? ownUrl(forks.destinations, value);
      if (redirected === undefined) own.add(name);
      // Left to load its own, a program could reach another server.
      const mayStray = files.disputed
        .get(name)
        ?.some((other) => redirectValue(other, given, among(routes)) === undefined);
      if (redirected === undefined || mayStray || forks.names) files.disputed.delete(name);
    }
  }
  const guessed = Object.entries(changes).filter(
    ([name]) => files.disputed.has(name) && env[name] === undefined,
  );
  const redirect: Redirect = {
    routes,
    folder: __dirname,
    own: Object.fromEntries([...own].map((name) => [name, changes[name] ?? given[name]])),
    guessed: Object.fromEntries(guessed),
  };
  return { redirect, variables: carrying(redirect, env, changes), guarded: [...guarded] };
}

const rank = (destination?: Destination): number => Number(destination?.route.engine === 'redis');

const primaryOf = (routes: Route[]): Route[] =>
  routes.every(({ engine }) => engine === 'redis')
    ? routes
    : routes.filter(({ engine }) => engine !== 'redis');

/** In place of `former`, which led to another server. Its scheme may name the project's driver. */
function ownUrl(destinations: Destination[], former: string): string {
  const alike = destinations.find(({ route }) => route.engine === engineOfUrl(former));
  const { url = '' } = alike ?? destinations.toSorted((a, b) => rank(a) - rank(b))[0] ?? {};
  const driver = alike && /^(?:postgresql|mysql|mariadb)\+\w+(?=:)/.exec(former)?.[0];
  // Not every driver that is named so takes libpq's options.
  return driver ? url.replace(/^\w+/, driver).replace(/\?.*/, '') : url;
}

/** Throws if one of these has been pointed at another server. */
export function requireRedirected(names: string[], env: Variables, { routes }: Redirect): void {
  for (const name of names) {
    const value = env[name];
    if (!value || redirectValue(value, env, among(routes)) !== undefined) continue;
    throw new Error(
      `Rewind: ${name} no longer leads to this worker’s fork, but to another server, so no test was run. Remove what sets it, such as dotenv’s "override".`,
    );
  }
}

/** Adds the names in a project's variables that only DNS or the hosts file shows to mean a parent. */
export async function withAliases<T extends Addresses>(
  parents: T[],
  env: Variables,
  cwd: string,
): Promise<T[]> {
  const hosts = new Set<string>();
  redirectVariables({ ...readEnvFiles(cwd, env).values, ...env }, (host, port) => {
    const isParents = parents.some((each) => [each.port, ...each.localPorts].includes(port));
    if (isParents && /^[\w.-]+$/.test(host) && !isIP(host) && !isThisMachine(host))
      hosts.add(host.toLowerCase());
    return undefined;
  });
  const found = await Promise.all(
    [...hosts].map(async (host) => ({ host, ...(await lookup(host).catch(() => undefined)) })),
  );
  const at = (matches: (address: string) => boolean): string[] =>
    found.flatMap(({ host, address }) => (address && matches(address) ? host : []));
  return parents.map((parent) => ({
    ...parent,
    names: [...parent.names, ...at((address) => parent.names.includes(address))],
    localNames: [
      ...parent.localNames,
      ...at((address) => isThisMachine(address) || parent.localNames.includes(address)),
    ],
  }));
}
