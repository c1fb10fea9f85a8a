// What a restart does besides: it gives the container a new network, and new ephemeral ports.
import { RewindError, type ChangedPort } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { examineLeniently } from '../discovery/attached-containers';
import type { Docker } from '../docker/client';
import { inspectContainer, listContainers, type Container } from '../docker/containers';
import { ignoringDockerFailure, pause, start, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import { mapSettled } from '../util/map-settled';
import { inNetworkOrder, networkOwnerOf, networkOwnersOf } from './network-order';
import { awaitReady } from './readiness';
import { requireSafeStop } from './safe-stop';
import { shutDown } from './shut-down';

/** A running container that shares the network of `owner`, directly or not. */
export interface Dependant {
  container: Container;
  owner: Pick<Container, 'id' | 'name'>;
}

/** Those that a restart of these containers cuts off, which may be some of themselves. */
export async function findDependants(docker: Docker, ids: string[]): Promise<Dependant[]> {
  if (ids.length === 0) return [];
  const all = await listContainers(docker);
  const found = await mapSettled(all, async (summary) => {
    const owner = networkOwnerOf(summary, all);
    const isCutOff = networkOwnersOf(summary, all).some(({ id }) => ids.includes(id));
    if (!owner || !isCutOff || summary.state === 'stopped') return [];
    const container = await inspectContainer(docker, summary.id);
    return container ? [{ container, owner }] : [];
  });
  return found.flat();
}

/** Refuses a restart that would end the client. */
export function requireCallerSpared(
  restarted: { container: Container; reason?: string }[],
  dependants: Dependant[],
  caller?: string,
): void {
  const own = [...restarted, ...dependants].find(({ container }) => container.id === caller);
  if (own) {
    const owners = networkOwnersOf(
      own.container,
      [...restarted, ...dependants].map(({ container }) => container),
    );
    const cause = restarted.find(({ container }) => [own.container, ...owners].includes(container));
    const through =
      cause === own ? '' : `, which shares the network of ${cause?.container.name ?? ''}`;
    const why = cause?.reason
      ? ` ${cause.container.name} must restart because ${cause.reason}.`
      : '';
    throw new RewindError(
      'unsafe',
      `This would restart ${own.container.name}${through}, and so end the command that asked for it.${why} Nothing was changed.`,
      'Run it from outside that container, such as in a terminal on the host.',
    );
  }
}

/** Refuses a restart after which one of these would have to be stopped, and could lose data by it. */
export async function requireStoppable(context: Context, dependants: Dependant[]): Promise<void> {
  await mapSettled(dependants, async ({ container }) => {
    if (container.state !== 'running') return;
    const examined = await examineLeniently(context, container);
    await requireSafeStop(context.docker, examined, { dryRun: true });
  });
}

/** Restarts each that is still on a network which has gone. It can be repeated after a crash. */
export async function rejoinNetworks(
  context: Context,
  dependants: Dependant[],
  operation?: Operation,
): Promise<void> {
  for (const group of inNetworkOrder(dependants)) {
    await mapSettled(group, (dependant) =>
      rejoin(context, dependant, operation).catch((error: unknown) => {
        if (!(error instanceof RewindError) || error.code === 'dockerUnavailable') throw error;
        const { container, owner } = dependant;
        const warning = `${container.name} shares the network of ${owner.name}, and has none until you restart it. ${error.message}`;
        if (operation) operation.warn(warning);
        else context.log(warning);
      }),
    );
  }
}

async function rejoin(
  context: Context,
  { container: before, owner }: Dependant,
  operation?: Operation,
): Promise<void> {
  const { docker } = context;
  const [container, network] = await mapSettled([before, owner], ({ id }) =>
    inspectContainer(docker, id),
  );
  if (!container || network?.state !== 'running') return;
  if (Date.parse(container.startedAt) > Date.parse(network.startedAt)) return;
  // One that has exited with an error has most likely missed its database.
  if (container.state === 'stopped' && container.exitCode === 0) return;
  const examined = await examineLeniently(context, container);
  if (container.state === 'paused') await unpause(docker, container);
  try {
    if (container.state === 'stopped') await start(docker, container);
    else {
      await requireSafeStop(docker, examined);
      await shutDown(docker, examined, 'restart', operation);
    }
    operation?.touch(container, 'restarted', { networkOf: owner.name });
    if (examined.engine !== generic) await awaitReady(docker, examined);
  } finally {
    if (before.state === 'paused') await ignoringDockerFailure(pause(docker, container));
  }
}

export const changedPorts = (
  before: Container['ports'],
  after: Container['ports'],
): ChangedPort[] =>
  Object.entries(before).flatMap(([port, old = []]) => {
    const added = after[port]?.filter((each) => !old.includes(each)) ?? [];
    const lost = old.filter((each) => !after[port]?.includes(each));
    return lost.flatMap((from, index) => {
      const to = added[index] ?? after[port]?.[0];
      return to === undefined ? [] : { port, from, to };
    });
  });

/** `containers` are as they were before their restart. Gives the warnings too. */
export async function reportPorts(
  docker: Docker,
  containers: Container[],
  operation: Operation,
): Promise<string[]> {
  const published = containers.filter(({ ports }) => Object.values(ports).flat().length > 0);
  const warnings = await mapSettled(published, async (container) => {
    const now = await inspectContainer(docker, container.id);
    const changes = changedPorts(container.ports, now?.ports ?? {});
    if (changes.length > 0) operation.touch(container, 'restarted', { changedPorts: changes });
    return changes.map(
      ({ port, from, to }) =>
        `The restart has moved ${container.name}’s port ${port} from ${from} to ${to} on the host.`,
    );
  });
  for (const warning of warnings.flat()) operation.warn(warning);
  return warnings.flat();
}
