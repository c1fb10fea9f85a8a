// Where a client would reach a fork's parent.
import type { Addresses } from '../../protocol';
import type { ExaminedContainer } from '../discovery/examine';
import type { Docker } from '../docker/client';
import type { ContainerSummary } from '../docker/containers';
import { readNetworking } from '../docker/networks';
import { option } from '../engines/settings';
import { clientPort } from './server';

/** `caller` is the container that the client runs in, if any. */
export async function addressesOf(
  docker: Docker,
  database: ExaminedContainer,
  caller?: ContainerSummary,
): Promise<Addresses> {
  const networkOwner = ({ id, networkOf }: ContainerSummary): string => networkOf ?? id;
  const [own, callers] = await Promise.all([
    readNetworking(docker, networkOwner(database.container)),
    caller && readNetworking(docker, networkOwner(caller)),
  ]);
  const exposed = [...own.published.keys()];
  const port = (await clientPort(exposed, database)) ?? configuredPort(database, exposed);
  const shared = [...own.networks].filter(([network]) => callers?.networks.has(network));
  // On a shared network, a client may get a redirected host from a variable, and keep its own port.
  const isLocal = own.isOnHostNetwork || shared.length > 0;
  const names = [
    ...shared.flatMap(([, { names }]) => names),
    ...[...own.networks.values()].flatMap(({ addresses }) => addresses),
  ];
  return {
    port,
    localPorts: [...new Set([...(own.published.get(port) ?? []), ...(isLocal ? [port] : [])])],
    // From inside a container, the machine that publishes ports is its gateway.
    localNames: [...(callers?.networks.values() ?? [])]
      .map(({ gateway }) => gateway)
      .filter(Boolean),
    names: [...new Set(names.map((name) => name.toLowerCase()))],
  };
}

/** The port of a server that is not listening now, from its container's settings. */
function configuredPort({ container, engine }: ExaminedContainer, exposed: number[]): number {
  const { variable = '', usual } = engine.forking?.port ?? {};
  const given = option(container, '--port') ?? option(container, '-p') ?? container.env[variable];
  if (Number(given)) return Number(given);
  return usual !== undefined && (exposed.length === 0 || exposed.includes(usual))
    ? usual
    : (exposed.toSorted((a, b) => a - b)[0] ?? 0);
}
