// A snapshot of a fork, which becomes one of its parent's.
import { RewindError, type Params, type SnapshotResult } from '../../../protocol';
import { describeAll } from '../../catalog/describe';
import { nameTaken } from '../../catalog/names';
import { expiredFailures } from '../../catalog/retention';
import { isDiskFull, requireRoom, sumNeeds } from '../../catalog/space';
import type { Operation } from '../../context/operation';
import { findContainer } from '../../discovery/resolve';
import { listContainers } from '../../docker/containers';
import type { Fork } from '../../forks/fork';
import { ForkQuiescer } from '../../forks/quiesce';
import { refillLater } from '../../jobs/standby/refill';
import { lockOwners } from '../../lifecycle/locked-plan';
import { withRollback } from '../../lifecycle/recovery';
import { Transaction } from '../../store/journal';
import { lockKey } from '../../store/locks';
import { isMadeFor, manifestFile } from '../../store/manifest';
import type { Store } from '../../store/store';
import { syncTreeSets } from '../../store/tree-set';
import { ResourceStack } from '../../util/resource-stack';
import { HelperContext } from '../context';
import { capture, explainFullDisk, requireReflinks, startCaptures, type Capture } from './capture';
import { draftManifests, type Draft } from './drafts';

export async function forkMeantBy(
  context: HelperContext,
  { container }: Params<'snapshot'>,
): Promise<Fork | undefined> {
  const fork = container === undefined ? undefined : context.forks.find(container);
  if (
    !fork ||
    fork.id === container ||
    !findContainer(await listContainers(context.docker), fork.name)
  )
    return fork;
  throw new RewindError(
    'ambiguousTarget',
    `Both a container and a fork are named ${fork.name}.`,
    `Say /${fork.name} for the container, or ${fork.id} for the fork.`,
  );
}

export async function snapshotFork(
  context: HelperContext,
  store: Store,
  operation: Operation,
  fork: Fork,
  params: Params<'snapshot'>,
): Promise<SnapshotResult> {
  const result = await fork.exclusively(() => publish(context, store, operation, fork, params));
  if (fork.terms.builds) await context.forks.delete(fork);
  return result;
}

async function publish(
  context: HelperContext,
  store: Store,
  operation: Operation,
  fork: Fork,
  params: Params<'snapshot'>,
): Promise<SnapshotResult> {
  const { parent, mounts } = fork.template;
  const { reflink = 'auto' } = params;
  if (reflink === 'always') requireReflinks(mounts);
  using _owned = await lockOwners(context, store, operation, [parent.owner]);
  const draft = await draftOf(context, store, fork, params);
  const { manifest, target, retired, renamed } = draft;
  using transaction = await Transaction.begin(store, {
    locks: [lockKey.owner(parent.owner)],
    bundles: [{ id: manifest.id, mounts: manifest.mounts }],
    retire: retired.map(manifestFile),
  });
  const quiescer = new ForkQuiescer(fork, operation, params.mode, params.failedTest);
  const captures: Capture[] = [];
  await withRollback(context, store, transaction, async () => {
    using resources = new ResourceStack();
    // The manifest tells where the parent's data is, and the files come from the fork's.
    const own = mounts.map((mount, index) => ({
      ...mount,
      hostPath: fork.active.trees.paths[index] ?? '',
    }));
    captures.push(
      ...(await startCaptures(
        store,
        resources,
        { ...draft, target: { ...target, mounts: own } },
        reflink,
      )),
    );
    for (const { where, bytes } of await sumNeeds(captures.map(({ need }) => need)))
      await requireRoom(context, store, where, bytes);
    await capture(operation, quiescer, captures);
    manifest.mode = quiescer.mode;
    operation.enter('syncing');
    for (const each of [manifest, ...renamed]) await transaction.prepare(each);
    await syncTreeSets(store, [manifest]);
    operation.commitPoint();
    await transaction.commit();
  }).catch(async (error: unknown) => {
    throw isDiskFull(error) ? await explainFullDisk(store, { mounts }, captures) : error;
  });

  // The parent's standby stays that of the snapshot which it last used itself.
  refillLater(context, parent, params.standby);
  const { id, name, createdAt, method, mode } = manifest;
  const snapshots = await describeAll(store, [manifest]);
  const { stopReason, quiescedMs } = quiescer;
  return {
    id,
    name,
    createdAt,
    method,
    mode,
    snapshots,
    stopReason,
    frozenMs: Math.round(quiescedMs),
    touched: [],
    ...operation.timing(),
  };
}

async function draftOf(
  context: HelperContext,
  store: Store,
  fork: Fork,
  params: Params<'snapshot'>,
): Promise<Draft> {
  const { parent, mounts } = fork.template;
  const { builds } = fork.terms;
  const purpose = builds ? 'prepare' : params.failedTest ? 'failedTest' : undefined;
  const target = { ...parent, mounts, database: fork.server.database };
  const request = {
    ...params,
    name: builds?.name ?? params.name,
    force: purpose !== undefined || params.force,
  };
  const leftOut = fork.manifest ? fork.manifest.leftOut : [];
  const [draft] = await draftManifests(context, store, { targets: [target] }, request, leftOut);
  if (!draft) throw new Error('No manifest was drafted');
  if (!purpose) return draft;

  // A tool replaces only what it made itself. A person may have taken the name meanwhile.
  const foreign = draft.retired.find(
    (each) => !isMadeFor(each, purpose) || (each.pinned && !builds),
  );
  if (foreign && !builds?.force)
    throw nameTaken(foreign, 'It is left alone. Rename it, and try again.');
  draft.manifest.madeFor = { purpose, name: draft.manifest.name, inputs: builds?.inputs };
  const others = draft.earlier.filter(({ manifest }) => !draft.retired.includes(manifest));
  return builds ? draft : { ...draft, retired: [...draft.retired, ...expiredFailures(others)] };
}
