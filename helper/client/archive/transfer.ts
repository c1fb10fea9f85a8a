// An archive's bytes, on their way to or from the helper. It is never told a file's path.
import { CHUNK_BYTES, CHUNKS_IN_FLIGHT, RewindError, type Results } from '../../protocol';
import { inPieces, type Bytes } from '../../protocol/bytes';
import type { CallOptions } from '../call';
import type { Session } from '../session';

/** Runs a request together with its chunks. Its end cancels them, and their failure cancels it. */
export async function alongside<T>(
  options: CallOptions,
  request: (options: CallOptions) => Promise<T>,
  moveChunks: (signal: AbortSignal) => Promise<void>,
): Promise<T> {
  const [main, chunks] = [new AbortController(), new AbortController()];
  const signal = AbortSignal.any([main.signal, options.signal ?? []].flat());
  const answer = request({ ...options, signal });
  void awaitedLater(answer.finally(() => chunks.abort()));
  // The helper's error says more than a chunk's, unless the fault was in reading or writing here.
  let local: Error | undefined;
  const moving = moveChunks(chunks.signal).catch((error: unknown) => {
    if (!(error instanceof RewindError)) local = error as Error;
    main.abort();
    throw error;
  });
  void awaitedLater(moving);
  try {
    // Before the chunks, because the other end of a pipe may be silent for good.
    const result = await answer;
    await moving;
    return result;
  } catch (error) {
    throw local ?? error;
  }
}

export async function* download(session: Session, transfer: string, signal: AbortSignal): Bytes {
  const ahead: Promise<Results['readChunk']>[] = [];
  for (let sequence = 0; ;) {
    while (ahead.length < CHUNKS_IN_FLIGHT)
      ahead.push(
        awaitedLater(session.call('readChunk', { transfer, sequence: sequence++ }, { signal })),
      );
    const data = (await ahead.shift())?.data;
    if (!data?.length) return;
    yield data;
  }
}

/** The helper keeps nothing until the empty chunk, so a bad checksum at the very end is in time. */
export async function upload(
  session: Session,
  transfer: string,
  source: Bytes,
  signal: AbortSignal,
): Promise<void> {
  const sent: Promise<null>[] = [];
  let sequence = 0;
  const send = async (data: Buffer): Promise<void> => {
    if (sent.length === CHUNKS_IN_FLIGHT) await sent.shift();
    const chunk = { transfer, sequence: sequence++, data };
    sent.push(awaitedLater(session.call('writeChunk', chunk, { signal })));
  };
  try {
    for await (const piece of inPieces(source, CHUNK_BYTES)) await send(piece);
    await send(Buffer.alloc(0));
    await Promise.all(sent);
  } catch (error) {
    // Once the helper has answered, it wants no more.
    if (!signal.aborted) throw error;
  }
}

function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}
