// Tars that have to be taken apart or put together before the helper can make one tree of them.
import { posix } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { pack } from 'tar-stream';
import type { Bytes } from '../../protocol/bytes';
import { readTar } from '../../protocol/tar';
import { isWal } from './base-backup';
import { decompressed, type Decompressed } from './decompress';

/** A file, with its compression taken off. */
export interface Part {
  name: string;
  bytes: Bytes;
}

/** The archives of these names in another. */
export async function* partsWithin(outer: Decompressed, names: string[]): AsyncGenerator<Part> {
  for await (const { header, data } of readTar(outer.bytes)) {
    const name = posix.join('/', header.name).slice(1);
    if (!names.includes(name)) continue;
    yield { name, bytes: (await decompressed(data, outer.compression)).bytes };
  }
}

/** One tar of a base backup's two, with the WAL where the server looks for it. */
export async function* joinBaseBackup(parts: AsyncIterable<Part>): Bytes {
  const joined = pack();
  const copy = async (): Promise<void> => {
    for await (const { name, bytes } of parts) {
      const folder = isWal(name) ? 'pg_wal' : '.';
      for await (const { header, data } of readTar(bytes)) {
        const entry = joined.entry({ ...header, name: `${folder}/${header.name}` });
        if (header.type === 'file') await pipeline(data, entry as unknown as NodeJS.WritableStream);
        else entry.end(undefined);
      }
    }
    joined.finalize();
  };
  copy().catch((error: unknown) => joined.destroy(error as Error));
  try {
    yield* joined as Bytes;
  } finally {
    joined.destroy();
  }
}
