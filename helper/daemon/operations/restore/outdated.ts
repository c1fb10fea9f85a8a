// The containers that need a restart after the exchange, although the steps had none for them.
import { RewindError } from '../../../protocol';
import { findAttached } from '../../discovery/attached-containers';
import { listContainers, type ContainerSummary } from '../../docker/containers';
import { Member } from '../../servers/member';
import { notAnswering } from '../../servers/serving';
import { checkRestarts } from '../../servers/side-effects';
import type { Work } from '../../transactions/exchange';
import { mapSettled } from '../../util/map-settled';
import type { Restore } from './check';

/** Reloaded servers that do not run as they would after a restart. Their method becomes `restart`. */
export async function findUnconfirmed(
  { context, operation, request }: Restore,
  members: Member[],
): Promise<Member[]> {
  const found = await mapSettled(members, async (member) => {
    const { server, method, database } = member;
    if (method !== 'reload' || !server?.exchange) return [];
    const reason = await server.reloader.confirm(server, server.live, server.exchange.incoming);
    if (!reason) return [];
    try {
      await checkRestarts(context, [new Member(database, 'replace')], 'replace', request.caller);
    } catch (error) {
      if (!(error instanceof RewindError) || error.code === 'dockerUnavailable') throw error;
      operation.warn(
        `${database.container.name} has the restored data, but needs a restart that Rewind cannot do from here, because ${reason}.`,
      );
      return [];
    }
    member.learnOfReload(reason);
    return [member];
  });
  return found.flat();
}

/** Containers that someone started during the restore, and that may have got hold of the old trees. */
export async function findNewcomers(
  { context, operation, transaction }: Restore & Work,
  members: Member[],
  since: number,
  listed?: ContainerSummary[],
): Promise<Member[]> {
  const all = listed ?? (await listContainers(context.docker));
  for (const { container, isTarget, method } of members) {
    const state = all.find(({ id }) => id === container.id)?.state;
    if (method !== 'restart' || state === 'running' || state === 'paused') continue;
    if (isTarget)
      throw await notAnswering(
        context.docker,
        container,
        { state: state ? 'exited' : 'removed' },
        since,
      );
    if (state === 'stopped')
      operation.warn(`${container.name} shares this data, and has exited since it was restarted.`);
  }
  const { containers, swaps } = transaction.intent;
  const others = all.filter(
    ({ id, state }) => state !== 'stopped' && !containers.some((each) => each.id === id),
  );
  return (await findAttached(context, others, swaps)).map((each) => new Member(each, 'replace'));
}
