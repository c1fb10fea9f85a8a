// A snapshot of a fork, which becomes one of its parent's.
import { RewindError, type Params, type SnapshotResult } from '../../../protocol';
import { nameTaken } from '../../catalog/names';
import { expiredFailures } from '../../catalog/retention';
import { findContainer } from '../../discovery/resolve';
import { listContainers } from '../../docker/containers';
import type { Fork } from '../../forks/fork';
import { groupOfFork } from '../../forks/hold';
import { refillLater } from '../../jobs/standby/refill';
import { lockKey } from '../../store/locks';
import { isMadeFor } from '../../store/manifest';
import { lockOwners } from '../../transactions/locks';
import { HelperContext, type VerbScope } from '../context';
import { requireReflinks } from './capture';
import { draftManifests, type Draft } from './drafts';
import { describePublished, publish } from './publish';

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
  scope: VerbScope,
  fork: Fork,
  params: Params<'snapshot'>,
): Promise<SnapshotResult> {
  const result = await fork.exclusively(() => publishFork(scope, fork, params));
  if (fork.terms.builds) await scope.context.forks.delete(fork);
  return result;
}

async function publishFork(
  scope: VerbScope,
  fork: Fork,
  params: Params<'snapshot'>,
): Promise<SnapshotResult> {
  const { context, operation } = scope;
  const { parent, mounts } = fork.template;
  const { reflink = 'auto' } = params;
  if (reflink === 'always') requireReflinks(mounts);
  using _owned = await lockOwners(scope, [parent.owner]);
  const draft = await draftOf(scope, fork, params);
  // The manifest tells where the parent's data is, and the files come from the fork's.
  const own = mounts.map((mount, index) => ({
    ...mount,
    hostPath: fork.trees.paths[index] ?? '',
  }));
  const known = { snapshot: fork.manifest?.id, logs: fork.trees.logs };
  const drafts = [{ ...draft, target: { ...draft.target, mounts: own }, fork: known }];
  const source = {
    intent: { locks: [lockKey.owner(parent.owner)] },
    // What a failed test left is worth a look, even without the data that was only in memory.
    groupIn: () =>
      groupOfFork(fork, operation, { mode: params.mode, mayLackMemory: params.failedTest }),
  };
  const group = await publish(scope, source, drafts, reflink);
  // The parent's standby stays that of the snapshot which it last used itself.
  refillLater(context, parent, params.standby);
  return { ...(await describePublished(scope, drafts, group)), touched: [] };
}

async function draftOf(scope: VerbScope, fork: Fork, params: Params<'snapshot'>): Promise<Draft> {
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
  const [draft] = await draftManifests(scope, { targets: [target] }, request, leftOut);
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
