// Runs the steps of a restore. All that changes live data is one transaction.
import { requireRoom } from '../../catalog/space';
import { containerChanged } from '../../discovery/plan';
import { isAnonymous, listContainers, type ContainerSummary } from '../../docker/containers';
import { fillStandby } from '../../jobs/standby/fill';
import { refillLater } from '../../jobs/standby/refill';
import { markEndOfTests, markRestored } from '../../jobs/writes/marks';
import type { Member } from '../../servers/member';
import { markRecent } from '../../store/catalog';
import { manifestFile, type Manifest } from '../../store/manifest';
import { keepReserve } from '../../store/reserve';
import { recycle } from '../../store/standby';
import { inodeAt, type Swap } from '../../store/swap';
import { exchangeUnder, type Work } from '../../transactions/exchange';
import { inTransaction } from '../../transactions/recovery';
import { takeBack } from '../../transactions/rollback';
import { mapSettled } from '../../util/map-settled';
import type { Restore } from './check';
import { autoRemovedOn } from './exchangeable';
import { findNewcomers, findUnconfirmed } from './outdated';
import { readyLimitOf } from './plan';
import { relocate } from './relocate';
import { journalUndoPoints, replacementFor, standbyOf, type Replacement } from './replacement';
import { countLastWrites, seal } from './seal';
import { stepsOf, type Step } from './steps';

export async function runCopies(restore: Restore, steps: Step[]): Promise<void> {
  const { context, store, operation } = restore;
  for (const { part } of stepsOf(steps, 'copy')) {
    const { target, manifest } = part;
    operation.enter('copying');
    const job = operation.job(manifest.bytes);
    part.standby = await fillStandby({ context, store, target, manifest, job, speculative: false });
  }
}

/** Returns when every database answers on the new data. Otherwise it puts the old back, and throws. */
export async function runSteps(
  restore: Restore,
  steps: Step[],
  locks: string[],
): Promise<Replacement[]> {
  const { context, store, operation } = restore;
  const members = stepsOf(steps, 'hold').map(({ member }) => member);
  const [replacements, swaps] = await Promise.all([
    mapSettled(stepsOf(steps, 'expire'), (step) => replacementFor(restore, step.part, step)),
    mapSettled(stepsOf(steps, 'exchange'), (step) => swapFor(step, members)),
    requireRoom(restore, store.root, 0).then(() => keepReserve(store)),
    members.length > 0 && context.watchdog.ensure(),
  ]);
  await mapSettled(replacements, (each) => countLastWrites(context, each));
  operation.commitPoint();
  operation.enter('exchanging');
  const intent = {
    locks,
    swaps,
    containers: members.map(({ priorState }) => priorState),
    bundles: replacements.map(({ standby: { id, mounts } }) => ({ id, mounts })),
    retire: replacements.flatMap(({ expired }) => expired.map(manifestFile)),
  };
  await inTransaction(restore, intent, async (work) => {
    await exchange(work, steps, replacements).catch(async (error: unknown) => {
      throw await takeBack(work, members, error);
    });
    operation.enter('finishing');
    await commit(work, replacements);
  });
  for (const replacement of replacements) await followUp(restore, replacement, locks);
  return replacements;
}

async function swapFor(
  { part, mount, inPlace }: Extract<Step, { action: 'exchange' }>,
  members: Member[],
): Promise<Swap> {
  const { hostPath, volume, subpath, stagingRoot: depot } = mount;
  const { id: bundle, inodes } = standbyOf(part);
  const index = part.mounts.indexOf(mount);
  const oldInode = await inodeAt(hostPath);
  if (oldInode === undefined) throw containerChanged(hostPath, 'removed');
  const fleeting = isAnonymous(volume) && autoRemovedOn(volume, members).length > 0;
  const trees = { bundle, depot, index, oldInode, newInode: inodes[index] ?? '' };
  return { owner: part.target.owner, hostPath, volume, subpath, fleeting, ...trees, inPlace };
}

async function exchange(
  work: Restore & Work,
  steps: Step[],
  replacements: Replacement[],
): Promise<void> {
  const { context, operation, request } = work;
  const began = Date.now();
  const members = stepsOf(steps, 'hold').map(({ member }) => member);
  const options = { caller: request.caller, limitMs: readyLimitOf(request) };
  const sealOldTrees = (): Promise<void> => seal(work, replacements);
  let listed: ContainerSummary[] | undefined;
  const listEarly = async (): Promise<void> => {
    // Whoever starts after an exchange in place has the new data, so the list need not wait.
    if (members.every(({ method }) => method === 'reload'))
      listed = await listContainers(context.docker);
  };
  await exchangeUnder(work, operation, members, 'replace', {
    ...options,
    dependants: stepsOf(steps, 'rejoin').map(({ dependant }) => dependant),
    journalled: journalUndoPoints(work, replacements),
    meanwhile: () => mapSettled([sealOldTrees, listEarly], (each) => each()),
  });
  const outdated = [
    ...(await findUnconfirmed(work, members)),
    ...(await findNewcomers(work, members, began, listed)),
  ];
  const again = { ...options, only: () => false, meanwhile: sealOldTrees };
  if (outdated.length > 0) await exchangeUnder(work, operation, outdated, 'replace', again);
}

/** What tests or a person restore next is most likely one of the target's own snapshots. */
const isOwnSnapshot = ({ request }: Restore, { kind }: Manifest): boolean =>
  kind !== 'undo' && request.from === undefined;

async function commit(work: Restore & Work, replacements: Replacement[]): Promise<void> {
  const { store, transaction } = work;
  await transaction.advance('commit');
  // Only undo points are reused. A checkpoint shares its files with snapshots.
  const reusable = replacements.flatMap(
    ({ expired }) => expired.find(({ kind }) => kind === 'undo') ?? [],
  );
  const recent = replacements.filter(({ manifest }) => isOwnSnapshot(work, manifest));
  await mapSettled(
    [
      mapSettled(reusable, (each) => recycle(store, each)).then(() => transaction.end()),
      ...recent.map(({ manifest }) => markRecent(store, manifest)),
    ],
    (step) => step,
  );
}

async function followUp(
  restore: Restore,
  replacement: Replacement,
  locks: string[],
): Promise<void> {
  const { context, request } = restore;
  const { target, manifest, testRun } = replacement;
  replacement.undoPoint = await relocate(restore, replacement, locks);
  await markRestored(restore, target);
  if (testRun !== undefined)
    context.testRuns.addRestore(testRun, target.owner, () =>
      markEndOfTests(context, target, manifest, testRun),
    );
  const next = isOwnSnapshot(restore, manifest) ? manifest.id : undefined;
  refillLater(context, target, request.standby, next);
}
