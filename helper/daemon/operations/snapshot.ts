import { checkName } from '../catalog/names';
import { inProjectWarnings } from '../discovery/dockerignore';
import { askAhead } from '../jobs/standby/ask-ahead';
import { refillLater } from '../jobs/standby/refill';
import { countWrites, markSaved } from '../jobs/writes/marks';
import { markRecent } from '../store/catalog';
import { writersOf } from '../transactions/live-copy';
import type { StoreVerb } from './context';
import { requireReflinks } from './snapshot/capture';
import { draftManifests } from './snapshot/drafts';
import { noticesOf, untold } from './snapshot/left-out';
import { forkMeantBy, snapshotFork } from './snapshot/of-fork';
import { planStarted } from './snapshot/preflight';
import { describePublished, liveSource, publish } from './snapshot/publish';

export const snapshot: StoreVerb<'snapshot'> = async (scope, params) => {
  const { context, store, operation } = scope;
  const { reflink = 'auto', automatic = false } = params;
  if (params.name !== undefined) checkName(params.name);
  const fork = await forkMeantBy(context, params);
  if (fork) return await snapshotFork(scope, fork, params);
  using plan = await planStarted(scope, params);
  if (reflink === 'always') requireReflinks(plan.mounts);
  // Start the watchdog now, so that its start-up overlaps the first copy.
  if (writersOf(plan).length > 0) void context.watchdog.ensure();
  const counting = automatic || params.mode === 'stop' ? undefined : countWrites(plan.targets);
  const notices = await noticesOf(plan);
  const drafts = await draftManifests(
    scope,
    plan,
    params,
    notices.map(({ key }) => key),
  );
  for (const { message } of untold(
    notices,
    drafts.flatMap(({ earlier }) => earlier),
  ))
    operation.warn(message);
  for (const warning of await inProjectWarnings(plan.mounts)) operation.warn(warning);
  const counts = await counting;

  const source = liveSource(plan, { mode: params.mode, caller: params.caller });
  const group = await publish(scope, source, drafts, reflink);

  for (const { target, manifest } of drafts) {
    if (manifest.bytes === 0) {
      const paths = manifest.mounts.map(({ destination }) => destination).join(' or ');
      operation.warn(
        `This snapshot of ${target.container} is empty: there is no data in ${paths}. It may keep its data elsewhere.`,
      );
    }
    // What a tool saves on its own is seldom what the user restores next.
    if (!automatic) {
      const wasFrozen = group.isFrozen(target.database.container.id);
      const count = wasFrozen ? counts?.get(target) : 'fresh';
      await Promise.all([
        markRecent(store, manifest),
        markSaved(scope, target, manifest, count, group.lacks.size === 0),
      ]);
    }
    refillLater(context, target, params.standby, automatic ? undefined : manifest.id);
    if (params.standby !== false && !automatic) askAhead(context, target);
  }
  await group.awaitHealthy();
  return await describePublished(scope, drafts, group);
};
