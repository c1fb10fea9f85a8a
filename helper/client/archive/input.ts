// The files of an import, opened with the user's rights.
import { open, type FileHandle } from 'node:fs/promises';
import { basename } from 'node:path';
import { CHUNK_BYTES } from '../../protocol';
import type { Bytes } from '../../protocol/bytes';
import { decompressed } from './decompress';
import { statedSize } from './stated-size';
import type { Part } from './tars';

interface Source {
  name: string;
  read: () => Bytes;
}

export class Input {
  /** These two count bytes as they are stored. A pipe has no size. */
  bytesRead = 0;
  size?: number;
  /** It holds at least this much, once it is decompressed. */
  statedBytes?: number;
  private readonly handles: FileHandle[] = [];

  constructor(private readonly sources: Source[] = []) {}

  /** `close` has to follow, even if this fails. */
  async addFile(path: string): Promise<void> {
    const handle = await open(path);
    this.handles.push(handle);
    const stat = await handle.stat();
    this.sources.push({ name: basename(path), read: () => contentsOf(handle, stat.isFile()) });
    if (!stat.isFile()) return;
    this.size = (this.size ?? 0) + stat.size;
    this.statedBytes = (this.statedBytes ?? 0) + (await statedSize(handle, stat.size));
  }

  /** One tar, or one file of data. With `inner`, that of the archives of those names in the file. */
  async *read(inner: string[] = []): Bytes {
    const [first, ...others] = this.sources;
    if (!first) return;
    this.bytesRead = 0;
    if (others.length === 0 && inner.length === 0) {
      yield* (await decompressed(this.counted(first))).bytes;
      return;
    }
    const { joinBaseBackup, partsWithin } = await import('./tars');
    const parts =
      others.length > 0
        ? this.parts()
        : partsWithin(await decompressed(this.counted(first)), inner);
    if (inner.length === 1) for await (const { bytes } of parts) yield* bytes;
    else yield* joinBaseBackup(parts);
  }

  /** It does not wait for a named pipe whose writer is silent. */
  async close(): Promise<void> {
    const closing = Promise.allSettled(this.handles.map((handle) => handle.close()));
    if (this.size !== undefined) await closing;
  }

  private async *parts(): AsyncGenerator<Part> {
    for (const source of this.sources)
      yield { name: source.name, bytes: (await decompressed(this.counted(source))).bytes };
  }

  private async *counted({ read }: Source): Bytes {
    for await (const bytes of read()) {
      this.bytesRead += bytes.length;
      yield bytes;
    }
  }
}

async function* contentsOf(handle: FileHandle, isSeekable: boolean): Bytes {
  for (let position = 0; ;) {
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    const { bytesRead } = await handle.read(buffer, 0, CHUNK_BYTES, isSeekable ? position : null);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
