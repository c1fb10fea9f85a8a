// What depends on the filesystem: sizes, compact, diff, verify and faithful archives.
import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { FILESYSTEMS } from '../lab/filesystem.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { helperIdle, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { describeTree, makeAwkwardTree } from '../lab/tree.mjs';
import { allocated, createFiles, MB, snapshot, treeOf } from './support.mjs';

const random = (path, megabytes, at = 0) =>
  sh('dd if=/dev/urandom of="$1" bs=1M count=$2 seek=$3 conv=notrunc,fsync', path, megabytes, at);

describe.each(FILESYSTEMS)('on %s', (type) => {
  const dockerHost = useDockerHost({ type }, { keepContainers: true });
  const reflinks = type !== 'ext4';

  /** Filesystems free some blocks a moment late, and move a little metadata about. */
  const expectGain = (before, bytes) =>
    expect
      .poll(async () => Math.abs((await dockerHost.filesystem.freeBytes()) - before - bytes), {
        timeout: 20_000,
      })
      .toBeLessThan(1.5 * MB);

  test('what a snapshot would free is what deleting it frees', async () => {
    const live = await createFiles(dockerHost, 'sizes');
    for (const name of ['steady', 'replaced', 'patched']) await random(`${live}/${name}`, 16);
    await snapshot('sizes', 'first');
    await sh('rm "$1/replaced"', live);
    await random(`${live}/replaced`, 8);
    await random(`${live}/patched`, 4, 2);
    await snapshot('sizes', 'second');
    await sh('rm "$1/replaced"', live);

    const measure = () => rewindJson('list', 'sizes', '--measure');
    const [second, first] = await measure();
    expect(first.bytes).toBe(48 * MB);
    // Btrfs keeps the overwritten 4 MB until the rest of their extent has gone too.
    const alone = { xfs: 20, btrfs: 16, ext4: 32 }[type];
    expect(Math.round(first.disk.freesBytes / MB)).toBe(alone);
    if (type !== 'btrfs') expect(first.disk.estimated).toBe(false);

    const atFirst = await dockerHost.filesystem.freeBytes();
    await ask('delete', { container: 'sizes', name: 'first' });
    await expectGain(atFirst, first.disk.freesBytes);
    // Figures from before the deletion would be wrong.
    expect((await ask('list', { container: 'sizes' }))[0].disk?.measuredAt).not.toBe(
      second.disk.measuredAt,
    );

    // A volume that has lost its container still holds its blocks.
    await docker('rm', 'sizes');
    const [last] = await measure();
    expect(Math.round(last.disk.freesBytes / MB)).toBe(reflinks ? 8 : 80);
    const before = await dockerHost.filesystem.freeBytes();
    await ask('delete', { container: 'sizes', name: 'second' });
    await expectGain(before, last.disk.freesBytes);
    await expectGain(atFirst, first.disk.totalBytes);
  });

  test('compact frees what it says, and changes nothing else', async () => {
    const live = await createFiles(dockerHost, 'zeros');
    await sh(
      `cd "$1"; r() { head -c $1 /dev/urandom; }; z() { head -c $1 /dev/zero; }
       { r 5000; z 16M; r 3000; } >unaligned; { r 4096; z 8M; z 100; } >tail; ln tail again
       { r 100; z 3000; r 100; } >short; chmod 400 tail; setfattr -n user.a -v b tail; sync .`,
      live,
    );
    const saved = await snapshot('zeros', 'z');
    const tree = treeOf(dockerHost, saved);
    await sh('rm "$1"/*; sync -f "$1"', live);
    // Restoring another snapshot leaves this one alone with its blocks.
    await snapshot('zeros', 'empty');
    const [was, before] = [describeTree(tree), await dockerHost.filesystem.freeBytes()];

    const result = await rewindJson('compact', 'zeros', 'z');
    expect(result).toMatchObject({ holes: 2, punchedBytes: 24 * MB, estimated: type === 'btrfs' });
    expect(result.freedBytes).toBeGreaterThan(23 * MB);
    await expectGain(before, result.freedBytes);
    expect(describeTree(tree)).toEqual(was);
    expect(allocated(`${tree}/unaligned`) + allocated(`${tree}/tail`)).toBeLessThan(64 * 1024);
    expect(await ask('compact', { container: 'zeros' })).toMatchObject({ holes: 0, freedBytes: 0 });
  });

  test('compact claims no blocks that the live data shares, and leaves that alone', async () => {
    const live = await createFiles(dockerHost, 'shared');
    await sh('head -c 16M /dev/zero >"$1/zeros"; sync "$1/zeros"', live);
    const saved = await snapshot('shared', 's');
    const before = await dockerHost.filesystem.freeBytes();
    const { punchedBytes, freedBytes } = await ask('compact', { container: 'shared' });
    // The snapshot's, and its standby's.
    expect(punchedBytes).toBe(32 * MB);
    expect(Math.round(freedBytes / MB)).toBe(reflinks ? 0 : 32);
    await expectGain(before, freedBytes);
    expect(allocated(`${treeOf(dockerHost, saved)}/zeros`)).toBeLessThan(MB);
    expect(allocated(`${live}/zeros`)).toBeGreaterThanOrEqual(16 * MB);
    expect((await ask('restore', { container: 'shared' })).fromStandby).toBe(true);
    expect(describeTree(live)).toEqual(describeTree(treeOf(dockerHost, saved)));
  });

  test('diff finds each kind of change, and reads only what is not shared', async () => {
    const live = await createFiles(dockerHost, 'changes');
    await sh(
      `cd "$1"; head -c 32M /dev/zero | tr '\\0' a >large; cp --reflink=never large steady
       echo 123 >gone; echo x >mode; echo x >touched; echo x >grown; ln -s a link; sync .`,
      live,
    );
    await snapshot('changes', 'a');
    expect((await rewind(['diff', 'changes', 'a'])).stdout).toContain('No differences.');
    // Not synced: the write is still only in memory.
    await sh(
      `cd "$1"; printf bbbbb | dd of=large bs=1 seek=20000000 conv=notrunc
       rm gone; chmod 700 mode; touch touched; echo more >>grown; ln -sf b link
       mkdir new; echo hello >new/$'\\e[31m'`,
      live,
    );
    const expected = [
      ['/data/gone', 'removed', 4],
      ['/data/grown', 'changed', 5],
      ['/data/large', 'changed', 5],
      ['/data/link', 'changed', 0],
      ['/data/mode', 'changed', 0],
      ['/data/new', 'added', 0],
      ['/data/new/\x1b[31m', 'added', 6],
    ];
    const rows = ({ files }) => files.map((each) => [each.path, each.change, each.bytesChanged]);
    const toLive = await ask('diff', { container: 'changes', name: 'a' });
    expect(rows(toLive)).toEqual(expected);
    expect(toLive).toMatchObject({ added: 2, removed: 1, changed: 4, bytesChanged: 20 });
    expect(Math.floor(toLive.bytesCompared / MB)).toBe(reflinks ? 0 : 64);

    await snapshot('changes', 'b');
    const between = await rewindJson('diff', 'changes', 'a', 'b');
    expect(rows(between)).toEqual(expected);
    expect(Math.floor(between.bytesCompared / MB)).toBe(reflinks ? 0 : 32);
    const { stdout } = await rewind(['diff', 'changes', 'b', 'a']);
    expect(stdout).toMatch(/removed +6 B +\/data\/new\/\\u001b\[31m\n/);
  });

  test('an archive brings back all that a copy keeps', async () => {
    const live = await createFiles(dockerHost, 'source', '-v', 'second:/more');
    await makeAwkwardTree(live);
    await sh('rm "$1/device"; echo two >"$1/../../second/_data/file"', live);
    if (type === 'btrfs') await sh('cd "$1"; touch nocow; chattr +C nocow; echo x >nocow', live);
    const saved = await snapshot('source', 'awkward ✓');
    const file = `${scratchFolder('archive')}/out`;
    const exported = await rewindJson('export', 'source', 'awkward ✓', file);
    expect(exported.warnings).toEqual([expect.stringMatching(/--trust.*\/data\/absolute/)]);
    expect(exported.archiveBytes).toBe(fs.statSync(file).size);

    const target = await createFiles(dockerHost, 'target', '-v', '/more');
    expect((await rewindError('import', 'target', file)).message).toContain('"/etc/passwd"');
    const imported = (await rewindJson('import', 'target', file, '--trust')).snapshot;
    expect(imported).toMatchObject({ name: 'awkward ✓', mounts: ['/data', '/more'] });
    for (const index of [0, 1]) {
      expect(describeTree(treeOf(dockerHost, imported, index))).toEqual(
        describeTree(treeOf(dockerHost, saved, index)),
      );
    }
    await ask('restore', { container: 'target' });
    await helperIdle();
    expect(describeTree(target)).toEqual(describeTree(live));
    expect(allocated(`${target}/sparse`)).toBeLessThan(MB);
    if (type === 'btrfs') expect(await sh('lsattr "$1/nocow"', target)).toMatch(/^\S*C/);
  });
});

describe('on Btrfs with compression', () => {
  const dockerHost = useDockerHost({ type: 'btrfs', mountOptions: ['compress-force=zlib'] });

  test('sizes are called estimates, and diff still finds a change', async () => {
    const live = await createFiles(dockerHost, 'text');
    await sh('seq 1000000 >"$1/numbers"; sync "$1/numbers"', live);
    await snapshot('text', 'a');
    await sh('printf xyz | dd of="$1/numbers" bs=1 seek=300000 conv=notrunc,fsync', live);
    expect((await rewindJson('diff', 'text', 'a')).bytesChanged).toBe(3);
    await sh('rm "$1/numbers"', live);
    const { stdout } = await rewind(['list', 'text', '--measure']);
    expect(stdout).toMatch(/6\.9 MB +about [\d.]+ MB.*\n\nOn disk, .*: about /s);
  });
});
