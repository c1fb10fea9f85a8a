// An archive's chunks, handed between a long export or import and the short requests beside it.
// Whichever side comes first waits for the other, so nothing is kept once both requests have ended.
import { addAbortListener } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { CHUNK_BYTES, RewindError, type Params } from '../../protocol';
import { inPieces, type Bytes } from '../../protocol/bytes';
import type { VerbHandler } from '../operations/context';

/** A client that is suspended must not hold a snapshot, or the helper, for ever. */
const STALL_LIMIT_MS = 30 * 60_000;
const END = Buffer.alloc(0);

interface Waiter {
  /** Unset if the waiter is the side that receives the chunk. */
  data?: Buffer;
  resolve: (data: Buffer) => void;
}

const waiting = new Map<string, Waiter>();

async function passChunk(
  key: string,
  signal: AbortSignal | undefined,
  data?: Buffer,
): Promise<Buffer> {
  signal?.throwIfAborted();
  const other = waiting.get(key);
  if (other) {
    const handed = data ?? other.data;
    if (!handed || (data && other.data))
      throw new RewindError('invalidRequest', 'That chunk was sent for twice.', 'Start again.');
    waiting.delete(key);
    other.resolve(handed);
    return handed;
  }
  let giveUp = (): void => undefined;
  const timer = setTimeout(() => giveUp(), STALL_LIMIT_MS);
  try {
    return await new Promise((resolve, reject) => {
      const waiter = { data, resolve };
      waiting.set(key, waiter);
      giveUp = () => {
        if (waiting.get(key) === waiter) waiting.delete(key);
        reject(signal?.aborted ? (signal.reason as Error) : stalled());
      };
      signal?.addEventListener('abort', giveUp);
    });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', giveUp);
  }
}

const stalled = (): RewindError =>
  new RewindError('cancelled', 'The transfer stood still for half an hour.', 'Start it again.');

const keyOf = ({ transfer, sequence }: Params<'readChunk'>): string => `${sequence} ${transfer}`;

export const readChunk: VerbHandler<'readChunk'> = async (_, chunk, { signal }) => ({
  data: await passChunk(keyOf(chunk), signal),
});

export const writeChunk: VerbHandler<'writeChunk'> = async (_, chunk, { signal }) => {
  await passChunk(keyOf(chunk), signal, chunk.data);
  return null;
};

/** Gives the number of bytes, once the client has fetched them all. */
export async function send(transfer: string, source: Bytes, signal?: AbortSignal): Promise<number> {
  let [sequence, bytes] = [0, 0];
  for await (const chunk of inPieces(source, CHUNK_BYTES)) {
    await passChunk(keyOf({ transfer, sequence: sequence++ }), signal, chunk);
    bytes += chunk.length;
  }
  await passChunk(keyOf({ transfer, sequence }), signal, END);
  return bytes;
}

/** The bytes that the client sends. Disposing of the upload ends any wait for more. */
export class Upload implements Bytes, Disposable {
  bytes = 0;
  private readonly ended = new AbortController();

  constructor(
    private readonly transfer: string,
    signal: AbortSignal | undefined,
    private readonly onProgress: (bytes: number) => void,
  ) {
    if (signal) addAbortListener(signal, () => this.ended.abort());
    // V8 counts buffers towards its small heap, and would collect all of that every few chunks.
    setFlagsFromString('--heap-growing-percent=400');
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer, void> {
    for (let sequence = 0; ; sequence++) {
      const key = keyOf({ transfer: this.transfer, sequence });
      const chunk = await passChunk(key, this.ended.signal);
      if (chunk.length === 0) return;
      this.onProgress((this.bytes += chunk.length));
      yield chunk;
    }
  }

  [Symbol.dispose](): void {
    this.ended.abort();
    setFlagsFromString('--heap-growing-percent=0');
  }
}
