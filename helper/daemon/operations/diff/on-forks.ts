// Starts a server on a copy of each side of a comparison.
import { RewindError, type ContentsDiff, type DiffResult, type Params } from '../../../protocol';
import type { OperationScope } from '../../context/scope';
import { exec } from '../../docker/output';
import { NoAnswer } from '../../engines/connect';
import type { ComparedServer } from '../../engines/contents';
import { engineNamed } from '../../engines/registry';
import { findParent, type Parent } from '../../forks/parent';
import { requireCopyable, ScratchFork } from '../../forks/scratch';
import { isDiskFull } from '../../store/directory';
import { mapSettled } from '../../util/map-settled';
import { compareContents } from './contents';

const DEFAULT_LIMIT_SECONDS = 20;

/** Gives undefined if the engine cannot compare rows. A failure gives that too, with a warning. */
export async function diffOnForks(
  scope: OperationScope,
  params: Params<'diff'>,
  { from, to }: Pick<DiffResult, 'from' | 'to'>,
): Promise<ContentsDiff | undefined> {
  const { context, store, operation } = scope;
  const { contents } = engineNamed(from.engine).comparing;
  if (!contents) return undefined;
  const parentOf = async (name: string): Promise<Required<Parent>> => {
    const { target, manifest } = await findParent(scope, params, { name });
    if (!manifest) throw new Error(`Snapshot ${name} has no manifest`);
    requireCopyable(target, manifest.bytes);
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
    const [old, now] = await mapSettled([before, after], async (fork): Promise<ComparedServer> => {
      const running = await fork.start();
      return { ...running, exec: (...args) => exec(context.docker, running.container, ...args) };
    });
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
      warn: (message) => operation.warn(message),
    });
  } catch (error) {
    operation.signal?.throwIfAborted();
    operation.warn(`Only files were compared, not rows and schema. ${explain(error)}`);
    return undefined;
  }
}

/** Puts an expected failure into words, and throws any other error again. */
function explain(error: unknown): string {
  if (error instanceof NoAnswer) return `A fork did not answer: ${error.message}.`;
  if (error instanceof RewindError) return `${error.message} ${error.hint}`;
  if (isDiskFull(error)) return 'The disk has no room for a copy.';
  throw error;
}
