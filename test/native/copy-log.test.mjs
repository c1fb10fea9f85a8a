// A clone leaves alone the copies that its log vouches for. These changes try to fool it.
import * as fs from 'node:fs';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { FILESYSTEMS, makeFilesystem } from '../lab/filesystem.mjs';
import { describeTree } from '../lab/tree.mjs';
import { sh, until } from '../../scripts/shell.mjs';
import { changedSince, CopyLog, opened, TreeClone } from './load.mjs';

const NAMES = ['same', 'rewritten', 'disguised', 'chmodded', 'deleted', 'linked', 'twin'];

describe.concurrent.each(FILESYSTEMS)('on %s', (type) => {
  let filesystem;
  beforeAll(async () => (filesystem = await makeFilesystem(type, { size: '1G' })));
  afterAll(() => filesystem.destroy());

  const folder = () => fs.mkdtempSync(`${filesystem.path}/t`);
  const clone = (from, to, log) =>
    opened([from, to], (source, target) => new TreeClone({ source, target, log }).finish());
  const stamp = (path) => fs.statSync(path, { bigint: true }).ctimeNs;

  /** The clock that stamps files is coarse. Waits until it has passed the present. */
  function nextTick() {
    const now = BigInt(Date.now() + 1) * 1_000_000n;
    return until('the next tick', () => stamp(folder()) > now, { everyMs: 1 });
  }

  test('only what has changed is put back', async ({ expect }) => {
    const [source, target, log] = [folder(), folder(), new CopyLog()];
    for (const name of NAMES) fs.writeFileSync(`${source}/${name}`, 'saved');
    fs.linkSync(`${source}/twin`, `${source}/twin-too`);
    await clone(source, target, log);
    const same = stamp(`${target}/same`);
    await nextTick();
    await sh(
      `cd "$1"; printf wrong >rewritten; printf wrong >disguised; touch -r "$2/disguised" disguised
       chmod 600 chmodded; rm deleted; ln linked added; printf wrong >twin`,
      ...[target, source],
    );
    expect(await clone(source, target, log)).toMatchObject({ entries: 8, bytes: 35 });
    expect(describeTree(target)).toEqual(describeTree(source));
    expect(stamp(`${target}/same`)).toBe(same);
  });

  test('a copy of one file is not taken for a copy of its double', async ({ expect }) => {
    const [first, second, target, log] = [folder(), folder(), folder(), new CopyLog()];
    await sh(
      `cd "$1"; printf first >differs; printf other >"$2/differs"; touch -r differs "$2/differs"
       printf same >shared; ln shared "$2/shared"`,
      ...[first, second],
    );
    await clone(first, target, log);
    const shared = stamp(`${target}/shared`);
    await nextTick();
    await clone(second, target, log);
    expect(fs.readFileSync(`${target}/differs`, 'utf8')).toBe('other');
    expect(stamp(`${target}/shared`)).toBe(shared);
  });

  test.for(['echo 2 >deep/file', 'rm deep/file', 'mkdir new'])(
    '"%s" counts as a change to a tree',
    async (script, { expect }) => {
      const top = folder();
      await sh('cd "$1"; mkdir deep; echo 1 >deep/file', top);
      const since = Date.now();
      const hasChanged = () => opened([top], (fd) => changedSince(fd, since));
      expect(await hasChanged()).toBe(false);
      await nextTick();
      await sh(`cd "$1"; ${script}`, top);
      expect(await hasChanged()).toBe(true);
    },
  );
});
