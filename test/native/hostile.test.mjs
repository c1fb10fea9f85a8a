// A volume's contents are untrusted. Nothing in one may reach the canary beside it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { attempt, run, sh } from '../../scripts/shell.mjs';
import { describeTree } from '../lab/tree.mjs';
import { measureTree, opened, removeTree, TreeClone } from './load.mjs';

// Swaps two entries as fast as it can.
const SWAPPER = `
import ctypes, sys
swap = ctypes.CDLL(None).renameat2
print(flush=True)
while True: swap(-100, sys.argv[1].encode(), -100, sys.argv[2].encode(), 2)`;

let filesystem, here, source, target, outside, untouched;
const clone = (options) =>
  opened([source, target], (source, target) =>
    new TreeClone({ source, target, ...options }).finish(),
  );
const remove = (name) => opened([here], (fd) => removeTree(fd, name));
const leaked = async () => (await attempt('grep', ['-rl', '-D', 'skip', 'CANARY', target])).stdout;

async function whileSwapping(first, second, work) {
  const swapper = spawn('python3', ['-c', SWAPPER, first, second]);
  await once(swapper.stdout, 'data');
  await work().finally(() => swapper.kill('SIGKILL'));
  await once(swapper, 'exit');
}

beforeAll(async () => (filesystem = await makeFilesystem('xfs', { size: '1G' })));
afterAll(() => filesystem.destroy());
beforeEach(async () => {
  here = fs.mkdtempSync(`${filesystem.path}/`);
  [source, target, outside] = ['source', 'target', 'outside'].map((name) => `${here}/${name}`);
  await sh(
    'cd "$1"; mkdir -p source target outside/inner; echo CANARY | tee outside/file >outside/inner/file',
    here,
  );
  untouched = describeTree(outside);
});
afterEach(() => expect(describeTree(outside)).toEqual(untouched));

test('links to outside are copied and removed as links', async () => {
  await sh('cd "$1"; ln -s "$2" folder; ln -s ../outside/file file', source, outside);
  await clone();
  expect(fs.readlinkSync(`${target}/folder`)).toBe(outside);
  expect(await leaked()).toBe('');
  await remove('source');
  fs.symlinkSync(outside, `${here}/link`);
  await remove('link');
});

test('an old tree full of links to outside is rewritten without writing through them', async () => {
  await sh('cd "$1"; mkdir inner; echo new | tee file hard >inner/file', source);
  await sh(
    'cd "$1"; ln -s "$2/inner" inner; ln -s "$2/file" file; ln "$2/file" hard',
    target,
    outside,
  );
  await clone({ method: 'read_write' });
  expect(describeTree(target)).toEqual(describeTree(source));
});

test.each(['inner', 'file'])(
  '"%s" turning into a link during the walk leads nowhere',
  async (name) => {
    await sh(
      'cd "$1"; mkdir inner; echo own | tee file >inner/file; ln -s "$2/$3" link',
      source,
      outside,
      name,
    );
    await whileSwapping(`${source}/${name}`, `${source}/link`, async () => {
      for (let round = 0; round < 300; round++) {
        const copy = fs.mkdtempSync(`${target}/`);
        await opened([source, copy], (source, target) =>
          new TreeClone({ source, target }).finish(),
        ).catch((error) => expect(['ENOTDIR', 'ELOOP']).toContain(error.code));
      }
    });
    expect(await leaked()).toBe('');
  },
);

test('a directory turning into a link during removal leads nowhere', async () => {
  await whileSwapping(`${here}/doomed/inner`, `${here}/doomed/link`, async () => {
    for (let round = 0; round < 500; round++) {
      fs.mkdirSync(`${here}/next/inner`, { recursive: true });
      fs.symlinkSync(outside, `${here}/next/link`);
      fs.renameSync(`${here}/next`, `${here}/doomed`);
      // Losing the race is an error, and then it is tried again.
      while (fs.existsSync(`${here}/doomed`)) await remove('doomed').catch(() => {});
    }
  });
  expect(fs.readFileSync(`${outside}/file`, 'utf8')).toBe('CANARY\n');
});

test.each(['inner', 'file'])(
  'a mount on "%s", even of the same filesystem, is refused',
  async (name) => {
    await sh('cd "$1"; mkdir inner; touch file; mount --bind "$2/$3" "$3"', source, outside, name);
    await expect(clone()).rejects.toMatchObject({ code: 'EXDEV', path: name });
    await expect(opened([source], measureTree)).rejects.toMatchObject({ code: 'EXDEV' });
    await expect(remove('source')).rejects.toMatchObject({ code: 'EXDEV' });
    expect(await leaked()).toBe('');
    await run('umount', [`${source}/${name}`]);
  },
);

test('devices and FIFOs are never opened', async () => {
  // Reading the first never ends, opening the second blocks, and the third is the disk itself.
  const disk = await run('findmnt', ['-no', 'MAJ:MIN', filesystem.path]);
  await sh(
    'cd "$1"; mknod endless c 1 5; mkfifo fifo; mknod disk b "$2" "$3"',
    source,
    ...disk.split(':'),
  );
  expect((await clone({ method: 'read_write' })).bytesWritten).toBe(0);
  expect(describeTree(target)).toEqual(describeTree(source));

  await sh('cd "$1"; rm *; echo text | tee endless fifo >disk', source);
  await clone({ method: 'read_write' });
  expect(describeTree(target)).toEqual(describeTree(source));
});
