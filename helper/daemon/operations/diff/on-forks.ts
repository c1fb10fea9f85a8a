// Starts a server on a copy of each side of a comparison.
import { RewindError, type ContentsDiff, type DiffResult, type Params } from '../../../protocol';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import { NoAnswer } from '../../engines/connect';
import { engineNamed } from '../../engines/registry';
import { findParent, type Parent } from '../../forks/parent';
import { ScratchFork } from '../../forks/scratch';
import type { Store } from '../../store/store';
import { mapSettled } from '../../util/map-settled';
import { compareContents } from './contents';

const DEFAULT_LIMIT_SECONDS = 20;
/** Without reflinks, each side is copied byte by byte. */
const MOST_COPIED_BYTES = 2e9;

/** `areFilesWhole`: a table that is not among `tables` has not changed. */
type Files = Pick<DiffResult, 'from' | 'to' | 'tables'> & { areFilesWhole: boolean };

/** Undefined if the engine cannot tell, or after a warning that says what stood in the way. */
export async function diffOnForks(
  context: Context,
  store: Store,
  operation: Operation,
  params: Params<'diff'>,
  { from, to, tables, areFilesWhole }: Files,
): Promise<ContentsDiff | undefined> {
  const { contents } = engineNamed(from.engine);
  if (!contents) return undefined;
  const parentOf = async (name: string): Promise<Required<Parent>> => {
    const { target, manifest } = await findParent(context, store, operation, params, { name });
    if (!manifest) throw new Error(`Snapshot ${name} has no manifest`);
    if (manifest.bytes > MOST_COPIED_BYTES && target.mounts.some(({ reflinks }) => !reflinks))
      throw new RewindError(
        'noReflink',
        'Its filesystem has no reflinks, and both sides are too large to copy.',
        '"db-rewind doctor" says how to get reflinks.',
      );
    return { target, manifest };
  };
  try {
    const [first, second] = [await parentOf(from.id), to && (await parentOf(to.id))];
    await using before = new ScratchFork(context, store, operation);
    await using after = new ScratchFork(context, store, operation);
    // The live data comes first, so that no snapshot is held while its locks are waited for.
    const isCrashImage = !second && (await after.copyLive(params));
    if (second) await after.copySnapshot(second);
    await before.copySnapshot(first);
    operation.enter('starting');
    const [old, now] = await mapSettled([before, after], (fork) => fork.start());
    if (!old || !now) return undefined;

    operation.enter('comparing');
    operation.signal?.addEventListener(
      'abort',
      () => void Promise.allSettled([before.kill(), after.kill()]),
    );
    operation.signal?.throwIfAborted();
    return await compareContents(contents, [old, now], {
      limitMs: (params.timeoutSeconds ?? DEFAULT_LIMIT_SECONDS) * 1000,
      isCrashImage,
      isUntouched: (database, table) =>
        areFilesWhole && !tables.some((each) => each.database === database && each.table === table),
      warn: (message) => operation.warn(message),
    });
  } catch (error) {
    operation.signal?.throwIfAborted();
    if (!(error instanceof RewindError || error instanceof NoAnswer)) throw error;
    const why =
      error instanceof NoAnswer
        ? `A fork did not answer: ${error.message}.`
        : `${error.message} ${error.hint}`;
    operation.warn(`Only files were compared, not rows and schema. ${why}`);
    return undefined;
  }
}
