// The part of a restore that changes live data, as one transaction.
import { requireRoom } from '../../catalog/space';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import type { AttachedContainer } from '../../discovery/attached-containers';
import { containerChanged } from '../../discovery/plan';
import { isAnonymous } from '../../docker/containers';
import { priorStateOf, restorePriorStates } from '../../lifecycle/containers';
import { withRollback } from '../../lifecycle/recovery';
import type { Reload } from '../../lifecycle/reloadable';
import type { ExchangeContext } from '../../lifecycle/strategy';
import { markRecent } from '../../store/catalog';
import { Transaction } from '../../store/journal';
import { manifestFile, type Manifest } from '../../store/manifest';
import { writeLiveRecords } from '../../store/origins';
import { keepReserve } from '../../store/reserve';
import { recycle, releaseStandby } from '../../store/standby';
import type { Store } from '../../store/store';
import { inodeAt, type Swap } from '../../store/swap';
import { mapSettled } from '../../util/map-settled';
import { chooseApproach } from './approach';
import { BringUp, type BringUpRequest, type BroughtUp } from './bring-up';
import { convert } from './convert';
import { liveRecordsOf, type Replacement } from './replacement';
import { lookLast } from './worth';

export interface SwapRequest extends BringUpRequest {
  locks: string[];
  /** The snapshots that count as last used, if this succeeds. */
  recent: Manifest[];
}

export async function swapIn(
  context: Context,
  store: Store,
  operation: Operation,
  request: SwapRequest,
): Promise<BroughtUp> {
  const { choices: replacements, locks } = request;
  const [approach] = await Promise.all([
    chooseApproach(context, store, request),
    requireRoom(context, store, store.root, 0).then(() => keepReserve(store)),
  ]);
  const { reloads, restarts } = approach;
  const up = [...reloads, ...restarts].map(({ attached }) => attached);
  if (up.length > 0) await context.watchdog.ensure();
  const swaps = (await mapSettled(replacements, (each) => swapsOf(each, up, reloads))).flat();

  await mapSettled(replacements, (each) => lookLast(context, each));
  operation.commitPoint();
  operation.enter('exchanging');
  using transaction = await Transaction.begin(store, {
    locks,
    swaps,
    containers: [
      ...reloads.map(({ attached }) => ({ ...priorStateOf(attached, false), signalled: true })),
      ...restarts.map(({ attached }) => priorStateOf(attached, true)),
    ],
    bundles: replacements.map(({ standby: { id, mounts } }) => ({ id, mounts })),
    retire: replacements.flatMap(({ expired }) => expired.map(manifestFile)),
  });
  const exchange = { context, store, transaction, operation };
  return await withRollback(context, store, transaction, async () => {
    const journalled = completeJournal(exchange, replacements);
    const broughtUp = await new BringUp(exchange, request, approach).run(journalled);

    operation.enter('finishing');
    await restorePriorStates(
      context.docker,
      transaction.intent.containers.filter(({ paused }) => paused),
    );
    await transaction.advance('commit');
    // A checkpoint shares its files with snapshots, and must not be rewritten.
    const reusable = replacements.flatMap(
      ({ expired }) => expired.find(({ kind }) => kind === 'undo') ?? [],
    );
    await mapSettled(
      [
        mapSettled(reusable, (each) => recycle(store, each)).then(() => transaction.end()),
        ...request.recent.map((manifest) => markRecent(store, manifest)),
      ],
      (step) => step,
    );
    return broughtUp;
  });
}

/** All that has to be on the disk before an exchange, besides the intent. */
async function completeJournal(
  { store, transaction }: ExchangeContext,
  replacements: Replacement[],
): Promise<void> {
  const steps = replacements.flatMap((replacement) => {
    const { target, standby, undoPoint } = replacement;
    const { inPlace } = transaction.intent.swaps.find(({ owner }) => owner === target.owner) ?? {};
    return [
      transaction.prepare(undoPoint).then(() => store.journal.sync()),
      releaseStandby(store, target.owner, standby.id).then(() => convert(store, replacement)),
      // Without these, the new data counts as the user's own work, which is the safe side.
      liveRecordsOf(store, replacement, inPlace && [...inPlace.path, inPlace.gate].join('/'))
        .then((records) => writeLiveRecords(store, target.owner, records))
        .catch(() => undefined),
    ];
  });
  await mapSettled(steps, (step) => step);
}

function swapsOf(
  { target, mounts, standby }: Replacement,
  up: AttachedContainer[],
  reloads: Reload[],
): Promise<Swap[]> {
  return mapSettled([...mounts.entries()], async ([index, mount]) => {
    const { hostPath, volume, subpath, stagingRoot } = mount;
    const oldInode = await inodeAt(hostPath);
    if (oldInode === undefined) throw containerChanged(hostPath, 'removed');
    const newInode = standby.inodes[index] ?? '';
    return {
      owner: target.owner,
      hostPath,
      volume,
      subpath,
      fleeting:
        isAnonymous(volume) &&
        up.some(
          ({ container }) =>
            container.autoRemove && container.mounts.some((each) => each.volume === volume),
        ),
      bundle: standby.id,
      depot: stagingRoot,
      index,
      oldInode,
      newInode,
      inPlace: reloads.find((reload) => reload.hostPath === hostPath)?.inPlace,
    };
  });
}
