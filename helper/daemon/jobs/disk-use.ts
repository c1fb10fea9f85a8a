// Works out what an owner's snapshots cost, for the `measure` verb and for the idle scan.
import { RewindError } from '../../protocol';
import type { Scope } from '../context/scope';
import { makePlan } from '../discovery/plan';
import { isDiskFull } from '../store/directory';
import * as disk from '../store/disk-use';
import type { CatalogEntry } from '../store/manifest';
import { ownerKey } from '../store/store';
import type { JobOptions } from '../store/trees';

export async function measureOwner(
  scope: Scope,
  owner: string,
  catalog: CatalogEntry[],
  job: JobOptions,
): Promise<disk.Measurement> {
  const { store } = scope;
  const owned = await disk.ownedTreeSets(store, owner, catalog);
  const livePaths =
    (await livePathsOf(scope, owner)) ??
    (await disk.readMeasurement(store, ownerKey(owner)))?.livePaths;
  const measurement = await disk.measureOwned(store, owned, livePaths, job);
  await disk.saveMeasurement(store, owner, measurement).catch((error: unknown) => {
    // The figures are needed most on a full disk, so they are given even if they cannot be saved.
    if (!isDiskFull(error)) throw error;
  });
  return measurement;
}

async function livePathsOf(scope: Scope, owner: string): Promise<string[] | undefined> {
  try {
    const { targets, mounts } = await makePlan(scope, { container: owner });
    return targets[0]?.owner === owner ? mounts.map(({ hostPath }) => hostPath) : undefined;
  } catch (error) {
    if (error instanceof RewindError) return undefined;
    throw error;
  }
}
