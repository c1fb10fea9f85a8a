// Decompression runs here, with the user's rights, so that root parses no more than the tar. A
// file's first bytes say how it is compressed. Its name says nothing.
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { CHUNK_BYTES, InvalidArchive, truncated } from '../../protocol';
import { peek, type Bytes } from '../../protocol/bytes';
import { corrupt } from './failures';

export type Compression = 'gzip' | 'zstd' | 'xz' | 'bzip2';

const STARTS: [Compression, string[]][] = [
  ['gzip', ['\x1f\x8b']],
  // The second is a skippable frame, with which pzstd begins.
  ['zstd', ['\x28\xb5\x2f\xfd', 'P\x2a\x4d\x18']],
  ['xz', ['\xfd7zXZ\0']],
  ['bzip2', Array.from('123456789', (level) => `BZh${level}1AY&SY`)],
];
const HEAD_BYTES = 10;

const CODECS: Record<Compression, () => Promise<{ decode: (source: Bytes) => Bytes }>> = {
  gzip: () => Promise.resolve({ decode: gunzip }),
  zstd: () => import('./codecs/zstd'),
  xz: () => import('./codecs/xz'),
  bzip2: () => import('./codecs/bzip2'),
};

export interface Decompressed {
  bytes: Bytes;
  compression?: Compression;
}

/** `within` is the compression of the archive that `source` is a member of. */
export async function decompressed(source: Bytes, within?: Compression): Promise<Decompressed> {
  const { head, whole } = await peek(source, HEAD_BYTES);
  const [compression] =
    STARTS.find(([, starts]) => starts.some((start) => head.startsWith(start))) ?? [];
  if (!compression) return { bytes: whole };
  // The library decodes one stream at a time, so the inner one would wait for ever.
  if (compression === 'xz' && within === 'xz')
    throw new InvalidArchive(
      'holds xz within xz',
      'Unpack it, and import the archive that is in it.',
    );
  return { bytes: (await CODECS[compression]()).decode(whole), compression };
}

export async function* gunzip(source: Bytes): Bytes {
  try {
    const input = Readable.from(source, { highWaterMark: 1 });
    // An error reaches whoever reads the result.
    yield* pipeline(input, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined);
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    throw code === 'Z_BUF_ERROR' ? truncated() : code.startsWith('Z_') ? corrupt('gzip') : error;
  }
}
