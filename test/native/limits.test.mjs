import * as fs from 'node:fs';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { measureTree, opened, removeTree, SANITIZED, TreeClone } from './load.mjs';

let filesystem, source, target;
const clone = (options) =>
  opened([source, target], (source, target) =>
    new TreeClone({ source, target, ...options }).finish(),
  );
const listing = (top) =>
  sh('cd "$1"; find . -printf "%p %y %s %m\\n" | grep -v " d " | sort | sha1sum', top);
const nest = (levels) =>
  run(
    'perl',
    [
      '-e',
      'for (1..$ARGV[0]) { mkdir "d" or die; chdir "d" } open F, ">", "end"; print F "end"',
      String(levels),
    ],
    { cwd: source },
  );

async function removeBoth() {
  for (const name of ['source', 'target'])
    await opened([filesystem.path], (fd) => removeTree(fd, name));
  expect(fs.readdirSync(filesystem.path)).toEqual(['lost+found']);
}

beforeAll(async () => {
  filesystem = await makeFilesystem('ext4', { size: '16G' });
  await run('prlimit', ['--pid', String(process.pid), '--nofile=1024:1024']);
});
afterAll(() => filesystem.destroy());
beforeEach(() => {
  [source, target] = ['source', 'target'].map((name) => `${filesystem.path}/${name}`);
  for (const path of [source, target]) fs.mkdirSync(path);
});

// The sanitizers look for memory errors, which a tenth of the files shows as well.
const FOLDERS = SANITIZED ? 13 : 130;

test(`${FOLDERS * 2000} files, under a limit of 1,024 open ones`, async () => {
  await sh(
    'cd "$1"; for d in $(seq "$2"); do mkdir $d; (cd $d; seq 2000 | xargs touch); done',
    source,
    String(FOLDERS),
  );
  expect((await clone()).entries).toBe(FOLDERS * 2001);
  expect(await listing(target)).toBe(await listing(source));
  await removeBoth();
}, 400_000);

test('1,000 levels', async () => {
  await nest(1000);
  await clone();
  expect(fs.readFileSync(`${target}/${'d/'.repeat(1000)}end`, 'utf8')).toBe('end');
  expect((await opened([target], measureTree)).entries).toBe(1001);
  await removeBoth();
});

test('past 2,048 levels it refuses, and can still remove the tree', async () => {
  await nest(6000);
  await expect(clone()).rejects.toMatchObject({ code: 'E2BIG', syscall: 'depth' });
  await removeBoth();
});

test('a sparse file of 1 TB', async () => {
  const fd = fs.openSync(`${source}/sparse`, 'w');
  fs.writeSync(fd, 'middle', 2 ** 39);
  fs.ftruncateSync(fd, 2 ** 40);
  fs.closeSync(fd);
  // The second time it compares, and must skip the holes there too.
  for (const written of [4096, 0])
    expect((await clone({ method: 'copy_file_range' })).bytesWritten).toBe(written);
  expect(fs.statSync(`${target}/sparse`)).toMatchObject({ size: 2 ** 40, blocks: 8 });
  expect(await sh('dd if="$1" bs=1 skip="$2" count=6', `${target}/sparse`, String(2 ** 39))).toBe(
    'middle',
  );
  await removeBoth();
});
