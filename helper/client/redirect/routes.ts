// A redirect makes a command reach a fork where it would have reached the fork's parent. It travels in
// one environment variable, so that every child process gets it.
import { hostname, networkInterfaces } from 'node:os';
import type { Addresses } from '../../protocol';

export const REDIRECT_VARIABLE = 'REWIND_REDIRECT';
export const LOOPBACK = '127.0.0.1';
/** The worker whose fork is that of the command itself, or of a runner's own process. */
export const MAIN_WORKER = 'main';

/** Of the mark that holds what was written to the main forks before the tests. No reset gives it up. */
export const GLOBAL_DEPTH = -1;

export type Variables = Partial<Record<string, string>>;

export interface Route extends Addresses {
  owner: string;
  engine: string;
  /** The fork's port, on the loopback. */
  to: number;
  /** Where the fork comes from, if from a pool. */
  from?: { pool: string; snapshot: string; worker: string };
}

export interface Redirect {
  routes: Route[];
  /** The folder of the preload and the shims. */
  folder: string;
  /** The variables that were given a URL of Rewind's own making. */
  own: Variables;
  /** Values on which the project's .env files disagree. Node programs are left to load their own. */
  guessed: Record<string, string>;
}

export function redirectIn(env: Variables): Redirect | undefined {
  const text = env[REDIRECT_VARIABLE];
  return text ? (JSON.parse(text) as Redirect) : undefined;
}

const EVERY_MACHINE =
  /^((.+\.)?localhost(\.localdomain)?|ip6-(localhost|loopback)|127(\.\d+){1,3}|0(\.0){0,3}|[0:]*:1?|(host|gateway)\.(docker|containers)\.internal)$/;

const plain = (host: string): string =>
  host
    .toLowerCase()
    .replace(/^\[|]$|\.$/g, '')
    .replace(/^::ffff:/, '');

export function isThisMachine(given: string): boolean {
  const host = plain(given);
  if (EVERY_MACHINE.test(host) || host === hostname().toLowerCase()) return true;
  return Object.values(networkInterfaces()).some((its) =>
    its?.some(({ address }) => address === host),
  );
}

/** The route of the parent at this address, or of the fork that is there already. */
export function findRoute(routes: Route[], given: string, port: number): Route | undefined {
  const host = plain(given);
  const isLocal = (route: Route): boolean => route.localNames.includes(host) || isThisMachine(host);
  return (
    routes.find((route) => route.to === port && (route.names.includes(host) || isLocal(route))) ??
    routes.find((route) => route.port === port && route.names.includes(host)) ??
    routes.find((route) => route.localPorts.includes(port) && isLocal(route))
  );
}

export type FindRoute = (host: string, port: number) => Route | undefined;

export const among =
  (routes: Route[]): FindRoute =>
  (host, port) =>
    findRoute(routes, host, port);

/** Whether a name that is not known yet could lead to a parent at this port. */
export const isParentsPort = (routes: Route[], port: number): boolean =>
  routes.some((route) => [route.port, route.to, ...route.localPorts].includes(port));

/** What led to an earlier fork of the same parent leads to the new one. Other routes stay. */
export function succeed(earlier: Route[], routes: Route[]): Route[] {
  const inheriting = routes.map((route) => {
    const former = earlier.filter(({ owner }) => owner === route.owner);
    const ports = former.flatMap(({ to, localPorts }) => [...localPorts, to]);
    return { ...route, localPorts: [...new Set([...route.localPorts, ...ports])] };
  });
  return [
    ...inheriting,
    ...earlier.filter(({ owner }) => !routes.some((each) => each.owner === owner)),
  ];
}
