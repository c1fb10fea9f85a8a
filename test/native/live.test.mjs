// The last pass skips files that it believes unchanged. These writers try to fool it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FILESYSTEMS, makeFilesystem } from '../lab/filesystem.mjs';
import { sh } from '../../scripts/shell.mjs';
import { describeTree } from '../lab/tree.mjs';
import { opened, TreeClone } from './load.mjs';

// The addon distrusts a file for a second after it has changed, so these tests need older files.
const SETTLE_MS = 1200;

const MAPPED_WRITER = `
import mmap, sys
with open(sys.argv[1], 'r+b') as file, mmap.mmap(file.fileno(), 0) as memory:
    for line in sys.stdin:
        memory[0:5] = line[:5].encode()
        print('stored', flush=True)`;

describe.concurrent.each(FILESYSTEMS)('on %s', (type) => {
  let filesystem;
  beforeAll(async () => (filesystem = await makeFilesystem(type, { size: '1G' })));
  afterAll(() => filesystem.destroy());

  const folders = () => ['s', 't'].map((name) => fs.mkdtempSync(`${filesystem.path}/${name}`));
  const twoPasses = (ends, between, method) =>
    opened(ends, async (source, target) => {
      const copy = new TreeClone({ source, target, method });
      await copy.prepare();
      await between();
      let redone;
      await copy.finish({ onProgress: ({ bytesDone }) => (redone = bytesDone) });
      return redone;
    });

  test.for(['reflink', 'read_write'])(
    'sees a store to a mapped page that was already dirty (%s)',
    async (method, { expect }) => {
      const [source, target] = folders();
      fs.writeFileSync(`${source}/mapped`, Buffer.alloc(8192));
      const writer = spawn('python3', ['-c', MAPPED_WRITER, `${source}/mapped`]);
      const replies = createInterface({ input: writer.stdout });
      const store = (text) => Promise.all([once(replies, 'line'), writer.stdin.write(`${text}\n`)]);
      await store('first');
      await sleep(SETTLE_MS);
      await twoPasses([source, target], () => store('again'), method);
      expect(fs.readFileSync(`${target}/mapped`, 'latin1').slice(0, 5)).toBe('again');
      writer.stdin.end();
    },
  );

  test('sees a second write within one tick of the clock', async ({ expect }) => {
    const [source, target] = folders();
    for (let round = 0; round < 100; round++) {
      fs.writeFileSync(`${source}/quick`, 'old');
      const redone = await twoPasses([source, target], () => {
        if (round % 2) fs.writeFileSync(`${source}/quick`, 'new', { flag: 'r+' });
      });
      // Even untouched it is redone: its time is too recent to prove anything.
      expect(redone).toBe(3);
      expect(fs.readFileSync(`${target}/quick`, 'utf8')).toBe(round % 2 ? 'new' : 'old');
    }
  });

  test('redoes only what changed, however well that was hidden', async ({ expect }) => {
    const [source, target] = folders();
    await sh(
      'cd "$1"; mkdir a b; echo 1 >a/f; echo 2 >b/f; echo old >sly; head -c 1M /dev/urandom >still',
      source,
    );
    await sleep(SETTLE_MS);
    const redone = await twoPasses([source, target], () =>
      sh(
        'cd "$1"; mv a c; mv b a; mv c b; touch -r sly ../time; echo new 1<>sly; touch -r ../time sly',
        source,
      ),
    );
    expect(describeTree(target)).toEqual(describeTree(source));
    expect(redone).toBe(8);
  });
});

test('a clone has one last pass', async () => {
  const filesystem = await makeFilesystem('xfs', { size: '400M' });
  const ends = ['s', 't'].map((name) => fs.mkdtempSync(`${filesystem.path}/${name}`));
  await opened(ends, async (source, target) => {
    const copy = new TreeClone({ source, target });
    await copy.finish();
    await expect(copy.finish()).rejects.toThrow('last pass');
  });
  await filesystem.destroy();
});
