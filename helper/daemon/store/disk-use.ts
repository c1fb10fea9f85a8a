// What an owner's snapshots cost, as last measured: recent/<owner>.disk. Losing it loses nothing.
import * as z from 'zod/mini';
import { Ledger, type JobOptions } from '../../../native';
import type { DiskUse } from '../../protocol';
import { openTree, type Bundle } from './tree-set';
import { Directory, ifPresent } from './directory';
import { acquireLocks } from './locks';
import { MANIFEST_FILE, type Manifest } from './manifest';
import { readSettled, readSpare, readStandby } from './standby';
import { writeRecord } from './records';
import { ownerKey, parseJson, type Store } from './store';

const measurementSchema = z.object({
  measuredAt: z.string(),
  /** By snapshot id. */
  frees: z.record(z.string(), z.number()),
  totalBytes: z.number(),
  estimated: z.boolean(),
  /** Every bundle that was counted. */
  bundles: z.array(z.string()),
  /** Where the live data was. A volume may outlive its container. */
  livePaths: z.optional(z.array(z.string())),
});
export type Measurement = z.infer<typeof measurementSchema>;

const fileOf = (key: string): string => `${key}.disk`;
// Room for about 100,000 snapshots.
const MAX_FILE_BYTES = 8 << 20;

export async function readMeasurement(store: Store, key: string): Promise<Measurement | undefined> {
  const text = await store.recent.read(fileOf(key), MAX_FILE_BYTES);
  return measurementSchema.safeParse(parseJson(text)).data;
}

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

/** By owner key. One snapshot more or less changes what the others share, and voids the figures. */
export async function readValidMeasurements(
  store: Store,
  keys: string[],
): Promise<Map<string, Measurement>> {
  const [files, all] = await Promise.all([
    store.manifests.list(),
    Promise.all(keys.map((key) => readMeasurement(store, key))),
  ]);
  const valid = new Map<string, Measurement>();
  for (const [index, key] of keys.entries()) {
    const measurement = all[index];
    const own = files.filter((file) => file.startsWith(key));
    const ids = own.flatMap((file) => MANIFEST_FILE.exec(file)?.[2] ?? []);
    if (measurement && sameIds(ids, Object.keys(measurement.frees))) valid.set(key, measurement);
  }
  return valid;
}

export const sameIds = (a: string[], b: string[]): boolean =>
  a.toSorted().join() === b.toSorted().join();

/** A snapshot, and the copies of it that go when it is deleted. */
export async function bundlesOf(store: Store, manifest: Manifest): Promise<Bundle[]> {
  const standby = await readStandby(store, manifest.owner);
  const settled = await readSettled(store, manifest.id);
  return [
    manifest,
    ...(settled ? [settled] : []),
    ...(standby?.snapshot === manifest.id ? [standby] : []),
  ];
}

export interface Holdings {
  /** For each snapshot, as `bundlesOf`. */
  groups: Bundle[][];
  /** Goes with any deletion. */
  spare?: Bundle;
}

export async function holdingsOf(
  store: Store,
  owner: string,
  manifests: Manifest[],
): Promise<Holdings> {
  const groups: Bundle[][] = [];
  for (const manifest of manifests) groups.push(await bundlesOf(store, manifest));
  return { groups, spare: await readSpare(store, owner) };
}

export const idsOf = ({ groups, spare }: Holdings): string[] =>
  [...groups.flat(), ...(spare ? [spare] : [])].map(({ id }) => id);

/** It only reads, takes no lock, and passes over what goes away meanwhile. */
export async function measureHoldings(
  store: Store,
  holdings: Holdings,
  livePaths: string[] | undefined,
  job: JobOptions,
): Promise<Measurement> {
  const { groups, spare } = holdings;
  using ledger = new Ledger();
  const add = async (opening: Promise<Directory>, group: number): Promise<void> => {
    using tree = await ifPresent(opening);
    await tree?.locating(ledger.add(tree.fd, group, { ...job, onProgress: undefined }));
  };
  for (const [group, bundles] of [...groups, spare ? [spare] : []].entries()) {
    job.onProgress?.({ entriesDone: group, entriesFound: groups.length + 1, bytesDone: 0 });
    for (const bundle of bundles) {
      for (const index of bundle.mounts.keys()) await add(openTree(store, bundle, index), group);
    }
  }
  const isShared = ledger.hasSharedExtents;
  for (const path of isShared ? (livePaths ?? []) : [])
    await add(Directory.open(path), Ledger.OUTSIDE);
  const { byGroup, totalBytes, estimated } = await ledger.settle();
  const frees = groups.map(([snapshot], group): [string, number] => [
    snapshot?.id ?? '',
    (byGroup[group] ?? 0) + (byGroup[groups.length] ?? 0),
  ]);
  return {
    measuredAt: new Date().toISOString(),
    frees: Object.fromEntries(frees),
    totalBytes,
    estimated: estimated || (isShared && !livePaths),
    bundles: idsOf(holdings),
    livePaths,
  };
}
