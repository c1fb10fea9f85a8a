// The client's decompressors, against the real compressors.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { open } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { decompressed } from '../../helper/client/archive/decompress';
import { InvalidArchive } from '../../helper/protocol';
import { statedSize } from '../../helper/client/archive/stated-size';
import { sh } from '../../scripts/shell.mjs';
import { scratchFolder } from '../lab/namespace.mjs';

const folder = scratchFolder('compression');
const noise = (blocks) =>
  Buffer.concat(
    Array.from({ length: blocks }, (_, n) => createHash('sha512').update(`${n}`).digest()),
  );
const PLAIN = Buffer.concat([noise(20_000), Buffer.alloc(3e6), Buffer.from('text '.repeat(1e5))]);
beforeAll(() => fs.writeFileSync(`${folder}/plain`, PLAIN));

async function made(script) {
  await sh(`cd "$1"; { ${script}; } >packed`, folder);
  return fs.readFileSync(`${folder}/packed`);
}

async function decode(bytes, pieceBytes = 65_537) {
  async function* pieces() {
    for (let at = 0; at < bytes.length; at += pieceBytes) yield bytes.subarray(at, at + pieceBytes);
  }
  return buffer((await decompressed(pieces())).bytes);
}

const inTwo = (program, between = 'true') =>
  `head -c 1000001 plain | ${program}; ${between}; tail -c +1000002 plain | ${program}`;

test.each([
  'cat plain',
  'gzip -c plain',
  'zstd -c plain',
  'zstd -19 --long=27 <plain',
  'zstd --no-check <plain',
  'pzstd -1 -p 2 -c plain',
  'xz -9 -c plain',
  'xz -0 -T2 --block-size=1MiB -c plain',
  'xz -0 --check=crc32 -c plain',
  'xz -0 --check=none -c plain',
  'bzip2 -9 -c plain',
  'bzip2 -1 -c plain',
  ...['gzip', 'zstd', 'xz -0', 'bzip2'].map((program) => inTwo(program)),
  inTwo('xz -0', 'head -c 400000 /dev/zero'),
])('reads what this makes: %s', async (script) => {
  expect((await decode(await made(script))).equals(PLAIN)).toBe(true);
});

test.each(['gzip', 'zstd', 'xz', 'bzip2'])(
  'damaged %s is refused, and never gives other bytes',
  async (program) => {
    const wanted = Buffer.from(await sh('seq 40000'));
    fs.writeFileSync(`${folder}/small`, wanted);
    const whole = await made(`${program} <small`);
    let refused = 0;
    const place = fc.noBias(fc.integer({ min: 10, max: whole.length - 1 }));
    const damaged = fc.asyncProperty(fc.boolean(), place, async (isCut, at) => {
      const bytes = Buffer.from(whole).subarray(0, isCut ? at : undefined);
      if (!isCut) bytes[at] ^= 1 << (at % 8);
      const result = await decode(bytes, 997).catch((error) => error);
      if (!isCut && Buffer.isBuffer(result)) return void expect(result.equals(wanted)).toBe(true);
      expect(result).toBeInstanceOf(InvalidArchive);
      if (isCut) expect(result.message).toBe('is cut short');
      refused++;
    });
    const examples = [1, 4].flatMap((back) => [true, false].map((is) => [is, whole.length - back]));
    await fc.assert(damaged, { seed: 20_260_101, numRuns: 120, examples });
    expect(refused).toBeGreaterThan(100);
  },
);

test.each([
  ['zstd --long=30 <plain', 'zstd -dc'],
  ['xz --lzma2=preset=0,dict=512MiB <plain', 'xz -dc'],
  ['xz -0 --check=sha256 <plain', 'xz -dc'],
])(
  'what needs too much memory, or another library, is refused, with a way round: %s',
  async (script, way) => {
    await expect(decode(await made(script))).rejects.toMatchObject({
      hint: expect.stringContaining(way),
    });
  },
);

test.each([
  ['zstd -c plain', true],
  ['xz -0 <plain', true],
  ['xz -0 -T2 --block-size=1MiB <plain', true],
  ['cat plain | zstd', false],
  ['bzip2 <plain', false],
])('the size of what %s makes is stated: %s', async (script, isStated) => {
  const { length } = await made(script);
  const file = await open(`${folder}/packed`);
  const size = await statedSize(file, length).finally(() => file.close());
  expect(size).toBe(isStated ? PLAIN.length : length);
});
