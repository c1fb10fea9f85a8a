// The store's JSON files. Those that are written here are replaced outside any transaction.
import type { ZodMiniType } from 'zod/mini';
import type { Directory } from './directory';
import { acquireLocks, lockKey } from './locks';
import { parseJson, toJson, type Store } from './store';

/** Gives undefined if the file is missing, or does not fit the schema. */
export async function readRecord<T>(
  folder: Directory,
  name: string,
  schema: ZodMiniType<T>,
): Promise<T | undefined> {
  return schema.safeParse(parseJson(await folder.readWhole(name))).data;
}

export async function writeRecord(
  store: Store,
  folder: Directory,
  name: string,
  record: object,
): Promise<void> {
  using _writing = await acquireLocks(store, [lockKey.records], { shared: true });
  await folder.replace(name, toJson(record));
}

/** Removes the partial records that a helper was still writing when it died. */
export async function sweepRecords(store: Store): Promise<void> {
  for (const folder of [store.standby, store.recent]) {
    for (const file of await folder.list()) {
      if (!file.endsWith('.partial')) continue;
      using _nobodyWriting = await acquireLocks(store, [lockKey.records]);
      await folder.unlink(file);
    }
  }
}
