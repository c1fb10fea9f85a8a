// The side effects of a restart: it gives the container a new network, and new ephemeral ports.
import { RewindError, type ChangedPort } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { examineLeniently } from '../discovery/attached-containers';
import { ignoringDockerFailure, type Docker } from '../docker/client';
import { inspectContainer, listContainers, type Container } from '../docker/containers';
import { pause, start, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import { mapSettled } from '../util/map-settled';
import type { Purpose } from './choose';
import type { Member } from './member';
import { inNetworkOrder, networkOwnerOf, networkOwnersOf } from './network-order';
import { awaitReady } from './readiness';
import { requireSafeStop } from './safe-stop';
import { stopSafely } from './shut-down';

/** A running container that shares the network of `owner`, directly or not. */
export interface Dependant {
  container: Container;
  owner: Pick<Container, 'id' | 'name'>;
}

/** The containers that a restart of these cuts off from their network. Some of these may be among them. */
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

/**
 * Refuses restarts that would end the client, or could cost another container its data. Gives the
 * containers that they cut off from their network, and that have to be restarted afterwards.
 */
export async function checkRestarts(
  context: Context,
  members: Member[],
  purpose: Purpose,
  caller?: string,
): Promise<Dependant[]> {
  const restarted = (): Member[] => members.filter(({ method }) => method === 'restart');
  const ids = restarted().map(({ container }) => container.id);
  const dependants: Dependant[] = [];
  for (const { container, owner } of await findDependants(context.docker, ids)) {
    const member = members.find((each) => each.container.id === container.id);
    if (member?.method === 'reload' && purpose === 'replace')
      member.learnOfReload(`it shares the network of ${owner.name}`);
    if (member?.method === 'restart') continue;
    // A member may be frozen by now. It is put back as it was found, and asked only at its restart.
    dependants.push({ container: member?.container ?? container, owner });
    if (!member && container.state === 'running' && container.id !== caller)
      await requireSafeStop(context.docker, await examineLeniently(context, container));
  }
  const all = [...restarted(), ...dependants].map(({ container }) => container);
  const own = all.find(({ id }) => id === caller);
  if (!own) return dependants;

  const chain = [own, ...networkOwnersOf(own, all)];
  const { container = own, choice } =
    restarted().find((each) => chain.includes(each.container)) ?? {};
  const through = container === own ? '' : `, which shares the network of ${container.name}`;
  const why = choice?.reason ? ` ${container.name} must restart because ${choice.reason}.` : '';
  throw new RewindError(
    'unsafe',
    `This would restart ${own.name}${through}, and so end the command that asked for it.${why} Nothing was changed.`,
    'Run it from outside that container, such as in a terminal on the host.',
  );
}

/** Restarts each dependant that is still on a network which has gone. It can be repeated after a crash. */
export async function rejoinNetworks(
  context: Context,
  operation: Operation,
  dependants: Dependant[],
): Promise<void> {
  for (const group of inNetworkOrder(dependants)) {
    await mapSettled(group, (dependant) =>
      rejoin(context, dependant, operation).catch((error: unknown) => {
        if (!(error instanceof RewindError) || error.code === 'dockerUnavailable') throw error;
        const { container, owner } = dependant;
        operation.warn(
          `${container.name} shares the network of ${owner.name}, and has none until you restart it. ${error.message}`,
        );
      }),
    );
  }
}

async function rejoin(
  context: Context,
  { container: before, owner }: Dependant,
  operation: Operation,
): Promise<void> {
  const { docker } = context;
  const [container, network] = await mapSettled([before, owner], ({ id }) =>
    inspectContainer(docker, id),
  );
  if (!container || network?.state !== 'running') return;
  if (Date.parse(container.startedAt) > Date.parse(network.startedAt)) return;
  // A dependant that has exited with an error most likely lost its database, and is started again.
  if (container.state === 'stopped' && container.exitCode === 0) return;
  const examined = await examineLeniently(context, container);
  if (container.state === 'paused') await unpause(docker, container);
  try {
    if (container.state === 'stopped') await start(docker, container);
    else await stopSafely(docker, examined, 'restart', operation);
    operation.touch(container, 'restarted', { networkOf: owner.name });
    if (examined.engine !== generic) await awaitReady(context, examined);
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

/** Warns of the ports that a restart has moved, and gives those warnings. */
export async function reportPorts(
  docker: Docker,
  operation: Operation,
  members: Member[],
): Promise<string[]> {
  const warnings = await mapSettled(members, async ({ container }) => {
    if (Object.values(container.ports).flat().length === 0) return [];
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
