import { RewindError, type Params, type SnapshotInfo } from '../../protocol';
import { readCatalog } from '../store/catalog';
import * as disk from '../store/disk-use';
import type { Found } from '../store/manifest';
import { ownerKey, type Store } from '../store/store';
import type { JobOptions } from '../store/trees';
import type { Context } from '../context/context';
import { ownersNamed } from '../operations/list';
import { describeFound } from '../catalog/describe';
import type { Operation } from '../context/operation';
import { makePlan } from '../discovery/plan';
import { isDiskFull } from '../catalog/space';

export async function measure(
  context: Context,
  params: Params<'measure'>,
  operation: Operation,
): Promise<SnapshotInfo[]> {
  using store = await context.openStore();
  const catalog = await readCatalog(store, await ownersNamed(context, store, params));
  operation.enter('measuring');
  const fresh = new Map<string, disk.Measurement>();
  for (const owner of ownersIn(catalog)) {
    const holdings = await holdingsIn(store, catalog, owner);
    fresh.set(owner, await measureOwner(context, store, owner, holdings, operation.job()));
  }
  return (await describeFound(store, catalog)).map((snapshot) => ({
    ...snapshot,
    disk: disk.diskUseOf(fresh.get(snapshot.owner), snapshot.id),
  }));
}

export const ownersIn = (catalog: Found[]): Set<string> =>
  new Set(catalog.filter(({ problem }) => !problem).map(({ manifest }) => manifest.owner));

export function holdingsIn(store: Store, catalog: Found[], owner: string): Promise<disk.Holdings> {
  const key = ownerKey(owner);
  const manifests = catalog.filter((each) => each.ownerKey === key).map((each) => each.manifest);
  return disk.holdingsOf(store, owner, manifests);
}

export async function measureOwner(
  context: Context,
  store: Store,
  owner: string,
  holdings: disk.Holdings,
  job: JobOptions,
): Promise<disk.Measurement> {
  const livePaths =
    (await livePathsOf(context, store, owner)) ??
    (await disk.readMeasurement(store, ownerKey(owner)))?.livePaths;
  const measurement = await disk.measureHoldings(store, holdings, livePaths, job);
  await disk.saveMeasurement(store, owner, measurement).catch((error: unknown) => {
    // On a full disk the figures are wanted most.
    if (!isDiskFull(error)) throw error;
  });
  return measurement;
}

async function livePathsOf(
  context: Context,
  store: Store,
  owner: string,
): Promise<string[] | undefined> {
  try {
    const { members, mounts } = await makePlan(context, store, { container: owner });
    return members[0]?.owner === owner ? mounts.map(({ hostPath }) => hostPath) : undefined;
  } catch (error) {
    if (error instanceof RewindError) return undefined;
    throw error;
  }
}
