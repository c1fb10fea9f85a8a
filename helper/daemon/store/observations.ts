// What each owner's server was last seen to use, remembered for when its container is stopped.
import * as z from 'zod/mini';
import { readRecord, writeRecord } from './records';
import { ownerKey, type Store } from './store';

const observationSchema = z.object({
  /** The container's id. The owner's next container may be set up differently. */
  container: z.string(),
  engine: z.string(),
  dataPath: z.string(),
  otherPaths: z.array(z.string()),
  /** Optional logs, and the data of other servers. Snapshots cover those that are in a volume. */
  relatedPaths: z.optional(z.array(z.string())),
  setup: z.optional(z.record(z.string(), z.optional(z.string()))),
});
export type Observation = z.infer<typeof observationSchema>;

export const OBSERVATION_SUFFIX = '.server';
const fileOf = (owner: string): string => ownerKey(owner) + OBSERVATION_SUFFIX;

export async function readObservation(
  store: Store,
  owner: string,
  container: string,
): Promise<Observation | undefined> {
  const found = await readRecord(store.recent, fileOf(owner), observationSchema);
  return found?.container === container ? found : undefined;
}

/** An observation is only a hint, so a full disk must not fail the request that made it. */
export const writeObservation = (store: Store, owner: string, seen: Observation): Promise<void> =>
  writeRecord(store, store.recent, fileOf(owner), seen).catch(() => undefined);

/** Removes the observations of containers that no longer exist. */
export async function sweepObservations(
  store: Store,
  exists: (container: string) => Promise<boolean>,
): Promise<void> {
  for (const file of await store.recent.list()) {
    if (!file.endsWith(OBSERVATION_SUFFIX)) continue;
    const found = await readRecord(store.recent, file, observationSchema);
    if (found && !(await exists(found.container))) await store.recent.unlink(file);
  }
}
