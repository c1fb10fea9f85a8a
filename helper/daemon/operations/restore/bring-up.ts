import { RewindError, type RestoreResult } from '../../../protocol';
import { findAttached, type AttachedContainer } from '../../discovery/attached-containers';
import { mountedServers } from '../../discovery/observe';
import { listContainers } from '../../docker/containers';
import { generic } from '../../engines/generic';
import { exchangeAndRestart, type ExchangeContext } from '../../lifecycle/exchange';
import { awaitReady, isAnswering, type Outcome } from '../../lifecycle/readiness';
import { hasExchanged, rollBack } from '../../lifecycle/rollback';
import type { Swap } from '../../store/swap';
import { openTree, syncTreeSets } from '../../store/tree-set';
import { measureTree } from '../../store/trees';
import { mapSettled } from '../../util/map-settled';
import { notAnswering } from './failure';
import type { Replacement } from './replacement';

/** Exchanges, restarts and waits. Where a database does not come up, it rolls back and throws. */
export async function bringUp(
  exchange: Required<ExchangeContext>,
  up: AttachedContainer[],
  replacements: Replacement[],
  limitMs?: number,
): Promise<RestoreResult['readiness']> {
  const { context, transaction, operation } = exchange;
  const isTarget = ({ container }: AttachedContainer): boolean =>
    replacements.some(({ target }) => target.database.container.id === container.id);
  const answered = new Set<string>();
  const began = Date.now();
  let readiness: RestoreResult['readiness'];
  const exchangeAndWait = async (
    attachedContainers: AttachedContainer[],
    swaps: Swap[],
  ): Promise<void> => {
    const since = await exchangeAndRestart(exchange, attachedContainers, swaps, limitMs);
    operation.enter('answering');
    // Nothing writes to the old trees any more, so they are synced while the databases start.
    const sealing = seal(exchange, replacements);
    sealing.catch(() => undefined);
    try {
      await mapSettled(
        attachedContainers.filter((attached) => attached.engine !== generic || isTarget(attached)),
        async (attached) => {
          const isChecked = await awaitServing(exchange, attached, since, limitMs);
          readiness = isChecked && readiness !== 'unchecked' ? 'answered' : 'unchecked';
          answered.add(attached.container.id);
        },
      );
    } finally {
      await sealing;
    }
  };
  try {
    await exchangeAndWait(up, transaction.intent.swaps);
    const newcomers = await findNewcomers(exchange, up.filter(isTarget), began);
    if (newcomers.length > 0) await exchangeAndWait(newcomers, []);
    return readiness;
  } catch (error) {
    if (error instanceof RewindError && error.code === 'dockerUnavailable') throw error;
    if (!(await hasExchanged(exchange))) throw error;
    operation.enter('rollingBack');
    // A server that runs may have taken writes, whatever the probe made of it.
    const all = await listContainers(context.docker);
    const mayHaveWritten = replacements.filter(({ target }) => {
      const { id } = target.database.container;
      return answered.has(id) || all.some((each) => each.id === id && each.state === 'running');
    });
    const obstacle = await rollBack(
      exchange,
      mayHaveWritten.map(({ target }) => target.owner),
    );
    if (!(error instanceof RewindError)) throw error;
    const outcome = obstacle
      ? `The previous data is kept as an undo point, since ${obstacle}.`
      : 'The previous data is back in place.';
    throw new RewindError(error.code, `${error.message} ${outcome}`, error.hint, error.details);
  }
}

export const staysDown = ({ engine }: AttachedContainer): string =>
  `its ${engine.title} server does not start with the container`;

export const uncheckedWarning = ({ container }: AttachedContainer, reason: string): string =>
  `${container.name} may not be ready: that cannot be checked, because ${reason}.`;

/** True if it has answered, and false if that cannot be checked. Throws if it does not come up. */
async function awaitServing(
  { context: { docker }, operation }: Required<ExchangeContext>,
  attached: AttachedContainer,
  since: number,
  limitMs?: number,
): Promise<boolean> {
  const { container, engine } = attached;
  let outcome: Outcome = await awaitReady(docker, attached, { limitMs });
  if (outcome.state === 'broken') {
    for (const served of await mountedServers(docker, attached)) {
      const change = await served.engine.repair?.(served);
      if (change === undefined) continue;
      operation.warn(`The restored data of ${container.name} was adapted: ${change}.`);
      outcome = await awaitReady(docker, attached, { limitMs });
    }
  }
  if (outcome.state === 'absent' && !(attached.server && attached.startsServer))
    outcome = { state: 'unchecked', reason: staysDown(attached) };
  if (!isAnswering(outcome)) throw await notAnswering(docker, container, outcome, since);
  if (outcome.state === 'unchecked') operation.warn(uncheckedWarning(attached, outcome.reason));
  return outcome.state === 'ready' && (engine !== generic || container.healthCheck !== undefined);
}

/** Containers that someone started meanwhile, and that may have mounted the old trees. */
async function findNewcomers(
  { context, transaction, operation }: ExchangeContext,
  targets: AttachedContainer[],
  since: number,
): Promise<AttachedContainer[]> {
  const all = await listContainers(context.docker);
  for (const target of targets) {
    const state = all.find(({ id }) => id === target.container.id)?.state;
    if (state !== 'running')
      throw await notAnswering(
        context.docker,
        target.container,
        { state: state ? 'exited' : 'removed' },
        since,
      );
  }
  const { containers, swaps } = transaction.intent;
  for (const { id, name, state } of all) {
    if (state === 'stopped' && containers.some((known) => known.id === id)) {
      operation?.warn(`${name} shares this data, and has exited since it was restarted.`);
    }
  }
  const others = all.filter(
    ({ id, state }) => state !== 'stopped' && !containers.some((known) => known.id === id),
  );
  return findAttached(context, others, swaps);
}

/** Makes the old trees durable, and gives their manifests their sizes. */
async function seal(
  { store, transaction }: ExchangeContext,
  replacements: Replacement[],
): Promise<void> {
  await mapSettled(replacements, async ({ undoPoint }) => {
    try {
      const size = { bytes: 0, files: 0 };
      for (const index of undoPoint.mounts.keys()) {
        using tree = await openTree(store, undoPoint, index);
        const { bytes, entries } = await measureTree(tree);
        size.bytes += bytes;
        size.files += entries;
      }
      await transaction.prepare(Object.assign(undoPoint, size));
    } catch {
      // An undo point without its size still restores.
    }
  });
  await syncTreeSets(store, transaction.intent.bundles);
}
