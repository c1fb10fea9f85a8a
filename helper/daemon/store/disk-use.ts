// The disk that an owner's snapshots use, as last measured. It is cached in recent/<owner>.disk.
import * as z from 'zod/mini';
import { ExtentAccounting, type JobOptions } from '../../../native';
import type { DiskUse } from '../../protocol';
import { mapSettled } from '../util/map-settled';
import { Directory, ifPresent } from './directory';
import { listKeptTrees } from './fork-trees';
import { acquireLocks } from './locks';
import { MANIFEST_FILE, type CatalogEntry, type Manifest } from './manifest';
import { readRecord, writeRecord } from './records';
import { readRecovered, readRecycled, readStandby } from './standby';
import { ownerKey, type Store } from './store';
import { openTree, type TreeSet } from './tree-set';

const measurementSchema = z.object({
  measuredAt: z.string(),
  /** The bytes that deleting each snapshot would free, by its id. */
  frees: z.record(z.string(), z.number()),
  totalBytes: z.number(),
  estimated: z.boolean(),
  /** The id of every tree set that was counted. */
  bundles: z.array(z.string()),
  /** The paths of the live data, kept because a volume may outlive its container. */
  livePaths: z.optional(z.array(z.string())),
});
export type Measurement = z.infer<typeof measurementSchema>;

const fileOf = (key: string): string => `${key}.disk`;

export const readMeasurement = (store: Store, key: string): Promise<Measurement | undefined> =>
  readRecord(store.recent, fileOf(key), measurementSchema);

export const forgetMeasurement = (store: Store, owner: string): Promise<void> =>
  store.recent.unlink(fileOf(ownerKey(owner)));

export async function saveMeasurement(
  store: Store,
  owner: string,
  measurement: Measurement,
): Promise<void> {
  using _alone = await acquireLocks(store, [`measurement:${owner}`]);
  await writeRecord(store, store.recent, fileOf(ownerKey(owner)), measurement);
}

export function diskUseOf(measurement: Measurement | undefined, id: string): DiskUse | undefined {
  const freesBytes = measurement?.frees[id];
  if (!measurement || freesBytes === undefined) return undefined;
  const { totalBytes, estimated, measuredAt } = measurement;
  return { freesBytes, totalBytes, estimated, measuredAt };
}

/** By owner key. Adding or deleting a snapshot changes what is shared, and voids the figures. */
export async function readValidMeasurements(
  store: Store,
  keys: string[],
): Promise<Map<string, Measurement>> {
  const files = await store.manifests.list();
  const valid = new Map<string, Measurement>();
  await mapSettled(keys, async (key) => {
    const measurement = await readMeasurement(store, key);
    const own = files.filter((file) => file.startsWith(key));
    const ids = own.flatMap((file) => MANIFEST_FILE.exec(file)?.[2] ?? []);
    if (measurement && sameIds(ids, Object.keys(measurement.frees))) valid.set(key, measurement);
  });
  return valid;
}

export const sameIds = (a: string[], b: string[]): boolean =>
  a.toSorted().join() === b.toSorted().join();

/** A snapshot's tree set, and the copies of it that are discarded when it is deleted. */
export async function treeSetsOf(store: Store, manifest: Manifest): Promise<TreeSet[]> {
  const standby = await readStandby(store, manifest.owner);
  const recovered = await readRecovered(store, manifest.id);
  return [
    manifest,
    ...(recovered ? [recovered] : []),
    ...(standby?.snapshot === manifest.id ? [standby] : []),
  ];
}

export interface OwnedTreeSets {
  /** For each snapshot, the result of `treeSetsOf`. */
  groups: TreeSet[][];
  /** What waits to become a standby or a fork. Deleting any snapshot frees these too. */
  reusable?: TreeSet[];
}

export async function ownedTreeSets(
  store: Store,
  owner: string,
  catalog: CatalogEntry[],
): Promise<OwnedTreeSets> {
  const groups: TreeSet[][] = [];
  for (const { manifest } of catalog.filter((entry) => entry.ownerKey === ownerKey(owner)))
    groups.push(await treeSetsOf(store, manifest));
  const recycled = await readRecycled(store, owner);
  return { groups, reusable: [recycled ?? [], await listKeptTrees(store, owner)].flat() };
}

export const idsOf = ({ groups, reusable = [] }: OwnedTreeSets): string[] =>
  [...groups.flat(), ...reusable].map(({ id }) => id);

/** Measuring only reads, takes no lock, and skips any tree that is deleted meanwhile. */
export async function measureOwned(
  store: Store,
  owned: OwnedTreeSets,
  livePaths: string[] | undefined,
  job: JobOptions,
): Promise<Measurement> {
  const { groups, reusable = [] } = owned;
  using accounting = new ExtentAccounting();
  const add = async (opening: Promise<Directory>, group: number): Promise<void> => {
    using tree = await ifPresent(opening);
    await tree?.locating(accounting.add(tree.fd, group, { ...job, onProgress: undefined }));
  };
  for (const [group, treeSets] of [...groups, reusable].entries()) {
    job.onProgress?.({ entriesDone: group, entriesFound: groups.length + 1, bytesDone: 0 });
    for (const treeSet of treeSets) {
      for (const index of treeSet.mounts.keys()) await add(openTree(store, treeSet, index), group);
    }
  }
  const isShared = accounting.hasSharedExtents;
  for (const path of isShared ? (livePaths ?? []) : [])
    await add(Directory.open(path), ExtentAccounting.OUTSIDE);
  const { byGroup, totalBytes, estimated } = await accounting.totals();
  const frees = groups.map(([snapshot], group): [string, number] => [
    snapshot?.id ?? '',
    (byGroup[group] ?? 0) + (byGroup[groups.length] ?? 0),
  ]);
  return {
    measuredAt: new Date().toISOString(),
    frees: Object.fromEntries(frees),
    totalBytes,
    estimated: estimated || (isShared && !livePaths),
    bundles: idsOf(owned),
    livePaths,
  };
}
