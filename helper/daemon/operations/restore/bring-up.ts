import { RewindError } from '../../../protocol';
import type { Context } from '../../context/context';
import { findAttached, type AttachedContainer } from '../../discovery/attached-containers';
import { inspectContainer, listContainers } from '../../docker/containers';
import { logTail } from '../../docker/output';
import { generic } from '../../engines/generic';
import { withoutSecrets } from '../../engines/redact';
import { exchangeAndRestart, type ExchangeContext } from '../../lifecycle/exchange';
import { awaitReady, type Readiness } from '../../lifecycle/readiness';
import { hasExchanged, rollBack } from '../../lifecycle/rollback';
import type { Swap } from '../../store/swap';
import { openTree, syncTreeSets } from '../../store/tree-set';
import { measureTree } from '../../store/trees';
import { mapSettled } from '../../util/map-settled';
import type { Replacement } from './replacement';

const MAX_LOG_LENGTH = 8000;

/** Exchanges, restarts and waits. Where a database does not come up, it rolls back and throws. */
export async function bringUp(
  exchange: Required<ExchangeContext>,
  up: AttachedContainer[],
  replacements: Replacement[],
  limitMs?: number,
): Promise<void> {
  const { context, transaction, operation } = exchange;
  const isTarget = ({ container }: AttachedContainer): boolean =>
    replacements.some(({ target }) => target.database.container.id === container.id);
  const answered = new Set<string>();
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
          const state = await awaitReady(context.docker, attached, { since, limitMs });
          if (state !== 'ready') throw await notAnswering(context, attached, state);
          answered.add(attached.container.id);
        },
      );
    } finally {
      await sealing;
    }
  };
  try {
    await exchangeAndWait(up, transaction.intent.swaps);
    const newcomers = await findNewcomers(exchange, up.filter(isTarget));
    if (newcomers.length > 0) await exchangeAndWait(newcomers, []);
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
    const whole = await rollBack(
      exchange,
      mayHaveWritten.map(({ target }) => target.owner),
    );
    if (!(error instanceof RewindError)) throw error;
    const outcome = whole
      ? 'The previous data is back in place.'
      : 'The previous data is kept as an undo point, since its volume is gone or goes with the container.';
    throw new RewindError(error.code, `${error.message} ${outcome}`, error.hint, error.details);
  }
}

/** Containers that someone started meanwhile, and that may have mounted the old trees. */
async function findNewcomers(
  { context, transaction, operation }: ExchangeContext,
  targets: AttachedContainer[],
): Promise<AttachedContainer[]> {
  const all = await listContainers(context.docker);
  for (const target of targets) {
    const state = all.find(({ id }) => id === target.container.id)?.state;
    if (state !== 'running')
      throw await notAnswering(context, target, state ? 'exited' : 'removed');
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
  return findAttached(context.docker, others, swaps);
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

async function notAnswering(
  { docker }: Context,
  { container }: AttachedContainer,
  state: Readiness,
): Promise<RewindError> {
  const { name } = container;
  const log = withoutSecrets(await logTail(docker, container), container)
    .trimEnd()
    .slice(-MAX_LOG_LENGTH);
  if (state === 'silent') {
    const hint =
      'If it only needs longer, raise --timeout. A stopped container is restored without this check.';
    return new RewindError(
      'databaseNotReady',
      `${name} did not answer in time on the restored data.`,
      hint,
      { log },
    );
  }
  const now = await inspectContainer(docker, container.id);
  if (!now && !container.autoRemove) {
    return new RewindError('containerChanged', `${name} was removed meanwhile.`, 'Try again.');
  }
  return new RewindError(
    'databaseFailed',
    `${name} exited${now ? ` with code ${now.exitCode}` : ', and Docker removed it (--rm),'} on the restored data.`,
    'Its log says why. A stopped container is restored without this check.',
    { log },
  );
}
