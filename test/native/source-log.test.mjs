// A snapshot links, unread, the live files that its log vouches for. These changes try to fool it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { bytesReadBy } from '../lab/product.mjs';
import { describeTree } from '../lab/tree.mjs';
import { sh } from '../../scripts/shell.mjs';
import { CopyLog, opened, TreeClone } from './load.mjs';

// The addon distrusts a file for a second after it has changed, so these tests need older files.
const SETTLE_MS = 1200;
const LARGE = 8 * 2 ** 20;

const MAPPED_WRITER = `
import mmap, sys
with open(sys.argv[1], 'r+b') as file, mmap.mmap(file.fileno(), 0) as memory:
    for line in sys.stdin:
        memory[0:5] = line[:5].encode()
        print('stored', flush=True)`;

describe.each(['ext4', 'xfs'])('on %s', (type) => {
  let filesystem;
  beforeAll(async () => (filesystem = await makeFilesystem(type, { size: '1G' })));
  afterAll(() => filesystem.destroy());

  const folder = () => fs.mkdtempSync(`${filesystem.path}/t`);
  const method = 'read_write';

  async function liveTree(script = '') {
    const live = folder();
    await sh(`cd "$1"; head -c ${LARGE} /dev/urandom >large; ${script}`, live);
    await sleep(SETTLE_MS);
    return live;
  }

  /** As the helper does it: from the saved log to the next. The copy must equal the live tree. */
  async function snapshot(live, trees = [], saved = Buffer.alloc(0), between) {
    const [tree, sourceLog, before] = [folder(), await CopyLog.load(saved), bytesReadBy('self')];
    await opened([live, tree, ...trees], async (source, target, ...bases) => {
      const copy = new TreeClone({ source, target, bases, sourceLog, method });
      await copy.prepare();
      await between?.();
      await copy.finish();
    });
    const hasRead = bytesReadBy('self') - before >= LARGE;
    expect(describeTree(tree)).toEqual(describeTree(live));
    return { tree, hasRead, saved: await sourceLog.save() };
  }

  async function restore(tree, saved, { into = folder(), sourceMayChange } = {}) {
    const log = await CopyLog.load(saved);
    await opened([tree, into], (source, target) =>
      new TreeClone({ source, target, log, method, sourceMayChange }).finish(),
    );
    expect(describeTree(into)).toEqual(describeTree(tree));
    return { live: into, saved: await log.save() };
  }

  test('reads only what has changed, however well that was hidden', async () => {
    const live = await liveTree(
      `mkdir a b; for f in a/f b/f sly reborn mode noted linked; do echo $f | md5sum >$f; done
       touch -r a/f b/f`,
    );
    const first = await snapshot(live);
    const kept = describeTree(first.tree);
    await sh(
      `cd "$1"; mv a c; mv b a; mv c b; echo new 1<>sly; touch -r "$2/sly" sly
       rm reborn; echo other | md5sum >reborn; touch -r "$2/reborn" reborn
       chmod 600 mode; setfattr -n user.note -v 1 noted; ln linked twin`,
      ...[live, first.tree],
    );
    const second = await snapshot(live, [first.tree], first.saved);
    expect([first.hasRead, second.hasRead]).toEqual([true, false]);
    expect(describeTree(first.tree)).toEqual(kept);
  });

  test.for(['before', 'during'])(
    'sees a store to a mapped page that was made dirty %s the last snapshot',
    async (when) => {
      const live = folder();
      fs.writeFileSync(`${live}/mapped`, Buffer.alloc(8192));
      const writer = spawn('python3', ['-c', MAPPED_WRITER, `${live}/mapped`]);
      onTestFinished(() => writer.stdin.end());
      const replies = createInterface({ input: writer.stdout });
      const store = (text) => Promise.all([once(replies, 'line'), writer.stdin.write(`${text}\n`)]);
      const dirty = () => store('first').then(() => sleep(SETTLE_MS));
      if (when === 'before') await dirty();
      const first = await snapshot(live, [], undefined, when === 'during' ? dirty : undefined);
      await store('again');
      const { tree } = await snapshot(live, [first.tree], first.saved);
      expect(fs.readFileSync(`${tree}/mapped`, 'latin1').slice(0, 5)).toBe('again');
    },
  );

  test('records nothing of a file that could change again within its tick', async () => {
    const live = folder();
    fs.writeFileSync(`${live}/large`, Buffer.alloc(LARGE, 1));
    // Only a file's age when it is copied counts, so it is renewed until that is short.
    let first;
    for (let age = Infinity; age > 900;) {
      const start = performance.now();
      fs.writeFileSync(`${live}/large`, 'new', { flag: 'r+' });
      first = await snapshot(live);
      age = performance.now() - start;
    }
    await sleep(SETTLE_MS);
    const second = await snapshot(live, [first.tree], first.saved);
    const third = await snapshot(live, [second.tree], second.saved);
    expect([second.hasRead, third.hasRead]).toEqual([true, false]);
  });

  test('does not take a double of the original for it, even with its inode number', async () => {
    const live = await liveTree('echo right >f');
    const { tree, saved } = await snapshot(live);
    await sleep(20);
    await sh('cd "$1"; rm f; echo wrong >f; touch -r "$2/f" f', tree, live);
    expect((await snapshot(live, [tree], saved)).hasRead).toBe(false);
  });

  test('distrusts the times that a clock which was set back has come to again', async () => {
    const live = await liveTree();
    const { tree, saved } = await snapshot(live);
    // A log begins with the machine's uptime, by which a step of the clock since then is measured.
    const setBack = Buffer.from(saved);
    setBack.writeBigInt64LE(saved.readBigInt64LE() - 60_000_000_000n);
    expect((await snapshot(live, [tree], setBack)).hasRead).toBe(true);
    expect((await snapshot(live, [tree], saved)).hasRead).toBe(false);
  });

  test('a damaged log vouches for nothing', async () => {
    const live = await liveTree();
    const { tree, saved } = await snapshot(live);
    for (const damaged of [
      saved.subarray(0, 3),
      saved.subarray(0, -1),
      Buffer.from(saved).fill(0, 16),
      Buffer.from(saved).fill(255, 8),
    ])
      expect((await snapshot(live, [tree], damaged)).hasRead).toBe(true);
  });

  test('knows a restored file, also by way of an undo point, in any of the bases', async () => {
    const first = await snapshot(await liveTree());
    const other = await snapshot(await liveTree(), [], first.saved);
    const restored = await restore(first.tree, other.saved);
    const undone = await restore(restored.live, restored.saved, { sourceMayChange: true });
    for (const { live, saved } of [restored, undone])
      expect((await snapshot(live, [other.tree, first.tree], saved)).hasRead).toBe(false);
  });

  test('a copy of an undo point is not taken for what that was later rewritten to', async () => {
    const point = folder();
    await sh('cd "$1"; echo first >f; touch -d 2020-01-01 f', point);
    const { live, saved } = await restore(point, Buffer.alloc(0), { sourceMayChange: true });
    await sleep(20);
    await sh('cd "$1"; echo other 1<>f; touch -d 2020-01-01 f', point);
    await restore(point, saved, { into: live, sourceMayChange: true });
    expect(fs.readFileSync(`${live}/f`, 'utf8')).toBe('other\n');
  });
});
