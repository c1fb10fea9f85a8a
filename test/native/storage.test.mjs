import * as fs from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FILESYSTEMS, makeFilesystem } from '../lab/filesystem.mjs';
import { sh } from '../../scripts/shell.mjs';
import { describeTree, makeAwkwardTree, scramble, seeded } from '../lab/tree.mjs';
import * as native from './load.mjs';

const { opened } = native;
const RULES = { uid: 0, gid: 0, reserveBytes: 0 };

/** Through the reader and the writer, as an archive would carry it. */
async function carry(source, target) {
  fs.mkdirSync(target);
  await opened([source, target], async (from, to) => {
    const writer = new native.TreeWriter(to, RULES);
    let ranges = [];
    for await (const batch of native.readTree(from)) {
      for (const item of batch) {
        if (!Buffer.isBuffer(item)) ranges = item.ranges;
        await writer.add(Buffer.isBuffer(item) ? { offset: ranges[0].from, data: item } : item);
        if (Buffer.isBuffer(item) && (ranges[0].from += item.length) === ranges[0].to)
          ranges.shift();
      }
    }
    await writer.finish();
    await writer[Symbol.asyncDispose]();
  });
}

const fingerprints = async (top) =>
  (await opened([top], (fd) => native.fingerprintTree(fd, true))).sort((a, b) =>
    a.path < b.path ? -1 : 1,
  );
const differences = async (a, b) => (await opened([a, b], native.compareTrees)).differences;
const compact = (top) =>
  opened([top], async (fd) => native.punchZeros(fd, await native.findZeros(fd)));

describe.each(FILESYSTEMS)('on %s', (type) => {
  let filesystem;
  const fresh = (name) => (
    fs.mkdirSync(`${filesystem.path}/${name}`),
    `${filesystem.path}/${name}`
  );
  beforeAll(async () => (filesystem = await makeFilesystem(type, { size: '1G' })));
  afterAll(() => filesystem.destroy());

  test('a tree that is read, written and compacted stays the same', async () => {
    const top = fresh('awkward');
    await makeAwkwardTree(top);
    await expect(carry(top, `${top}-refused`)).rejects.toMatchObject({
      code: 'EPERM',
      path: 'device',
    });
    fs.rmSync(`${top}/device`);
    scramble(top, seeded(7), 150);
    await carry(top, `${top}-copy`);
    await compact(`${top}-copy`);
    expect(describeTree(`${top}-copy`)).toEqual(describeTree(top));
    expect(await fingerprints(`${top}-copy`)).toEqual(await fingerprints(top));
    expect(await differences(top, `${top}-copy`)).toEqual([]);
  });

  test('preallocated blocks become holes, and data written since the search stays', async () => {
    const top = fresh('preallocated');
    await sh(
      `cd "$1"; fallocate -l 8M log; printf x | dd of=log bs=1 seek=5000 conv=notrunc
       head -c 64K /dev/zero >late`,
      top,
    );
    const punched = await opened([top], async (fd) => {
      const found = await native.findZeros(fd);
      fs.writeFileSync(`${top}/late`, 'x', { flag: 'r+' });
      return native.punchZeros(fd, found);
    });
    const bytes = 8 * 2 ** 20 - 4096;
    expect(punched).toEqual({ holes: 2, bytes, unsharedBytes: bytes });
    expect(fs.statSync(`${top}/log`).size).toBe(8 * 2 ** 20);
    expect(await sh('cd "$1"; sync log; cat log late | tr -d "\\0"', top)).toBe('xx');
    expect(fs.statSync(`${top}/log`).blocks * 512).toBeLessThan(16_384);
  });

  test('extent accounting gives shared blocks and linked files to no single group', async () => {
    const [a, b] = [fresh('a'), fresh('b')];
    await sh(
      `r() { head -c $1 /dev/urandom; }; r 1M >"$1/own"; r 2M >"$1/linked"; ln "$1/linked" "$2"
       r 4M >"$1/cloned"; cp --reflink=auto "$1/cloned" "$2"`,
      ...[a, b],
    );
    const accounting = new native.ExtentAccounting();
    await opened([a], (fd) => accounting.add(fd, 0));
    await opened([b], (fd) => accounting.add(fd, 1));
    const { byGroup, totalBytes } = await accounting.totals();
    expect(
      [byGroup[0], byGroup[1], totalBytes].map((bytes) => Math.round(bytes / 2 ** 20)),
    ).toEqual(type === 'ext4' ? [5, 4, 11] : [1, 0, 7]);
  });
});

test('1,000 levels need few open files', async () => {
  const filesystem = await makeFilesystem('ext4', { size: '256M' });
  const top = `${filesystem.path}/deep`;
  fs.mkdirSync(`${top}/${'d/'.repeat(1000)}`, { recursive: true });
  fs.writeFileSync(`${top}/${'d/'.repeat(1000)}f`, Buffer.alloc(8192));
  const limit = await sh('prlimit --pid $1 --nofile --output SOFT --noheadings', process.pid);
  await sh('prlimit --pid $1 --nofile=128:', process.pid);
  try {
    await carry(top, `${top}-copy`);
    expect((await compact(`${top}-copy`)).bytes).toBeGreaterThan(0);
    expect(await fingerprints(`${top}-copy`)).toHaveLength(1002);
  } finally {
    await sh('prlimit --pid $1 --nofile=$2:', process.pid, limit);
    await filesystem.destroy();
  }
});

test('checksums are CRC-64/XZ of the size, and of each block after its offset', async () => {
  const filesystem = await makeFilesystem('ext4', { size: '64M' });
  const block = Buffer.alloc(4096).fill('abc', 0, 3);
  fs.writeFileSync(
    `${filesystem.path}/file`,
    Buffer.concat([Buffer.alloc(4096), Buffer.from('abc')]),
  );
  let crc = 2n ** 64n - 1n;
  for (const byte of [...new Uint8Array(BigUint64Array.of(4099n, 4096n).buffer), ...block]) {
    crc ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? 0xc96c5795d7870f42n : 0n);
  }
  const { contents } = (await fingerprints(filesystem.path)).find(({ path }) => path === 'file');
  expect(BigInt(`0x${contents}`)).toBe(crc ^ (2n ** 64n - 1n));
  await filesystem.destroy();
});
