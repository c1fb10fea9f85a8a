// A checkpoint is an automatic snapshot from before a run of someone's command. It is taken only if
// the data has changed since the last one, and never by stopping the server.
import { RewindError, type Params } from '../../../protocol';
import { planExpiry } from '../../catalog/expiry';
import { unusedName } from '../../catalog/names';
import { readOwned } from '../../catalog/ownership';
import type { Context } from '../../context/context';
import type { OperationScope } from '../../context/scope';
import { tmpfsOf } from '../../discovery/engine-mounts';
import { examineById, type ExaminedContainer } from '../../discovery/examine';
import { ownerOf } from '../../discovery/owner';
import type { Target } from '../../discovery/plan';
import { findContainer } from '../../discovery/resolve';
import { listContainers } from '../../docker/containers';
import { refillLater } from '../../jobs/standby/refill';
import { isUnchanged, stampOf, wasWritten } from '../../jobs/writes/stamps';
import { isPublished } from '../../store/catalog';
import { isCheckpoint, type Manifest } from '../../store/manifest';
import { beginRun, findRun, forgetRun, listRuns, noteWrote, stampAfter } from '../../store/runs';
import type { Store } from '../../store/store';
import type { StoreVerb } from '../context';
import { draftManifests, type Draft } from './drafts';
import { planStarted } from './preflight';
import { liveSource, publish } from './publish';

/** The run of a parent whose data is on tmpfs, and so can have no checkpoint. */
const UNRECORDED_RUN = 'unrecorded';

interface Taken {
  manifest: Manifest;
  losses?: string[];
}

export const checkpoint: StoreVerb<'checkpoint'> = async (scope, params) => {
  const { context, store, operation } = scope;
  const database = await examineNamed(context, params.container);
  if (!database || !['running', 'paused'].includes(database.container.state))
    return operation.timing();
  const [stamp, [last]] = await Promise.all([
    stampOf(store, database),
    checkpointsOf(store, database),
  ]);
  if (await tmpfsOf(database)) return { run: UNRECORDED_RUN, stamp, ...operation.timing() };
  const { manifest, losses }: Taken =
    last && isUnchanged(last.checkpoint?.stamp, stamp)
      ? { manifest: last }
      : await take(scope, params).catch((error: unknown) => {
          throw withWayOut(error, database);
        });
  const { id, name, checkpoint: own } = manifest;
  for (const lack of own?.lacks ?? []) operation.warn(lack);
  return {
    run: await beginRun(store, id),
    stamp: own?.stamp,
    checkpoint: { id, name },
    losses,
    ...operation.timing(),
  };
};

export const endRun: StoreVerb<'endRun'> = async ({ context, store }, params) => {
  const { container, run: name, stamp = '' } = params;
  const [database, run] = await Promise.all([
    examineNamed(context, container),
    findRun(store, name),
  ]);
  if (!database) return {};
  const [now, all] = await Promise.all([stampOf(store, database), checkpointsOf(store, database)]);
  const before = all.find(({ id }) => id === run?.checkpoint);
  const written = await wasWritten(store, database, [stamp, now], before);
  if (run) await (written === false ? forgetRun(store, run) : noteWrote(store, run, now));
  return { written };
};

async function examineNamed(
  context: Context,
  container: string,
): Promise<ExaminedContainer | undefined> {
  const found = findContainer(await listContainers(context.docker), container);
  return found && examineById(context, found.id);
}

/** Newest first. */
async function checkpointsOf(store: Store, { container }: ExaminedContainer): Promise<Manifest[]> {
  const catalog = await readOwned(store, [ownerOf(container)]);
  return catalog.flatMap(({ manifest, problem }) =>
    !problem && isCheckpoint(manifest) ? manifest : [],
  );
}

async function take(
  scope: OperationScope,
  { container, standby }: Params<'checkpoint'>,
): Promise<Taken> {
  const { context, store, operation } = scope;
  const request = { container, mode: 'freeze' } as const;
  using plan = await planStarted(scope, request);
  const [target] = plan.targets as [Target];
  // The stamp comes before the copy, so that it covers no write which the copy lacks.
  // Another run may have taken a checkpoint while this one waited for the lock.
  const stamp = await stampOf(store, target.database);
  const [last] = await checkpointsOf(store, target.database);
  if (last && isUnchanged(last.checkpoint?.stamp, stamp)) return { manifest: last };

  const [draft] = (await draftManifests(scope, plan, request, [])) as [Draft];
  const runs = await listRuns(store);
  const lastRuns = runs.filter(({ checkpoint }) => checkpoint === last?.id);
  const left = await Promise.all(lastRuns.map((run) => stampAfter(store, run)));
  const sinceMs = Date.now() - (last ? Date.parse(last.createdAt) : 0);
  const manifest = Object.assign(draft.manifest, {
    kind: 'automatic',
    name: unusedName('checkpoint-', draft.earlier),
    // Data that is exactly as a test run left it holds no work of a person's.
    checkpoint: { stamp, lacks: [], liveMs: left.includes(stamp) ? 0 : sinceMs },
  } satisfies Partial<Manifest>);
  const addition = { catalog: draft.earlier, kind: 'checkpoint', mounts: target.mounts } as const;
  const { expired, losses } = await planExpiry(scope, addition);
  draft.retired = expired;

  const source = liveSource(plan, { mode: 'freeze', noun: 'checkpoint' });
  await (await publish(scope, source, [draft])).awaitHealthy();
  for (const loss of losses) operation.warn(loss);
  for (const run of runs)
    if (!(await isPublished(store, run.checkpoint))) await forgetRun(store, run);
  // Taking the owner's lock has cancelled any standby that was being made.
  refillLater(context, target, standby);
  return { manifest, losses };
}

function withWayOut(error: unknown, { container: { name } }: ExaminedContainer): unknown {
  if (!(error instanceof RewindError) || error.code === 'cancelled') return error;
  return new RewindError(
    error.code,
    `Nothing was run, because the data of ${name} could not be saved in a checkpoint first. ${error.message}`,
    `${error.hint} Or stop it with "docker stop ${name}": its forks still work, and it then needs no checkpoint.`,
    error.details,
  );
}
