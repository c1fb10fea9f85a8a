// The test runs that began after a checkpoint, and that may have written to its database. Each run
// has a file from its start, so a run that is killed counts as one that may have written.
import * as z from 'zod/mini';
import { readRecord, writeRecord } from './records';
import { newId, type Store } from './store';

const RUN_FILE = /^([0-9a-f]{16})\.[0-9a-f]{16}\.(run|wrote)$/;

export interface Run {
  checkpoint: string;
  /** The run has ended, and the database was written to or could not show that it was not. */
  wrote: boolean;
  file: string;
}

/** Gives the run's name. */
export async function beginRun(store: Store, checkpoint: string): Promise<string> {
  const run = `${checkpoint}.${newId()}`;
  await writeRecord(store, store.recent, `${run}.run`, {});
  return run;
}

export async function listRuns(store: Store): Promise<Run[]> {
  return (await store.recent.list()).flatMap((file) => {
    const [, checkpoint, ending] = RUN_FILE.exec(file) ?? [];
    return checkpoint ? { checkpoint, wrote: ending === 'wrote', file } : [];
  });
}

/** The name comes from a client, so it is matched against the files and never used as a path. */
export const findRun = async (store: Store, name: string): Promise<Run | undefined> =>
  (await listRuns(store)).find(({ file }) => file === `${name}.run`);

export const forgetRun = (store: Store, { file }: Run): Promise<void> => store.recent.unlink(file);

/** `stamp` is the data's stamp at the end of the run. */
export async function noteWrote(store: Store, run: Run, stamp?: string): Promise<void> {
  await writeRecord(store, store.recent, run.file.replace(/run$/, 'wrote'), { stamp });
  await forgetRun(store, run);
}

export const stampAfter = async (store: Store, { file }: Run): Promise<string | undefined> =>
  (await readRecord(store.recent, file, z.object({ stamp: z.string() })))?.stamp;
