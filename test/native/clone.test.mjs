import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { FILESYSTEMS, makeFilesystem } from '../lab/filesystem.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { describeTree, makeAwkwardTree, scramble, seeded } from '../lab/tree.mjs';
import { opened, TreeClone } from './load.mjs';

const MB = 2 ** 20;

describe.each(FILESYSTEMS)('on %s', (type) => {
  const best = type === 'ext4' ? 'copy_file_range' : 'reflink';
  let filesystem, here, source, target;
  const folder = (name) => fs.mkdtempSync(`${here}/${name}-`);
  const clone = (options, job, [from, to] = [source, target]) =>
    opened([from, to], (source, target) =>
      new TreeClone({ source, target, ...options }).finish(job),
    );
  const fill = (path, megabytes) => sh('head -c "$2"M /dev/urandom >"$1"', path, String(megabytes));

  beforeAll(async () => (filesystem = await makeFilesystem(type, { size: '2G' })));
  afterAll(() => filesystem.destroy());
  beforeEach(() => {
    here = fs.mkdtempSync(`${filesystem.path}/`);
    [source, target] = [folder('s'), folder('t')];
  });

  test.each(['reflink', 'copy_file_range', 'read_write'])(
    'keeps everything, starting from %s',
    async (method) => {
      await makeAwkwardTree(source);
      const server = createServer();
      await once(server.listen(`${source}/socket`), 'listening');
      // What the target's parent would hand down must not stick.
      await run('setfacl', ['-m', 'd:u:4321:rwx', target]);
      const before = describeTree(source);
      const result = await clone({ method });
      expect(describeTree(target)).toEqual(before);
      expect(describeTree(source)).toEqual(before);
      expect(before.attributes.join()).toContain('system.posix_acl_default');
      expect(fs.existsSync(`${target}/socket`)).toBe(false);
      expect(fs.statSync(`${target}/sparse`).blocks * 512).toBeLessThan(MB);
      expect(result.method).toBe(method === 'reflink' ? best : method);
      server.close();
    },
  );

  test('makes any old tree equal to any new one, with or without passes in between', async () => {
    const methods = fc.constantFrom('reflink', 'copy_file_range', 'read_write');
    await fc.assert(
      fc.asyncProperty(fc.nat(), methods, async (seed, method) => {
        const random = seeded(seed);
        const [from, to, base] = [folder('s'), folder('t'), folder('b')];
        scramble(from, random, 60);
        await clone({}, {}, [from, base]);
        const baseBefore = describeTree(base);
        scramble(to, random, random(60));
        await opened([from, to, base], async (source, target, base) => {
          const copy = new TreeClone({ source, target, bases: [base], method });
          for (let passes = random(3); passes > 0; passes--) {
            await copy.prepare();
            scramble(from, random, 12);
          }
          await copy.finish();
        });
        expect(describeTree(to)).toEqual(describeTree(from));
        expect(describeTree(base)).toEqual(baseBefore);
      }),
      { seed: 20_261, numRuns: 15 },
    );
  });

  test('takes space for the data only where it cannot share it', async () => {
    await fill(`${source}/data`, 100);
    const free = await filesystem.freeBytes();
    await clone();
    const used = free - (await filesystem.freeBytes());
    if (best === 'reflink') expect(used).toBeLessThan(2 * MB);
    else expect(used).toBeGreaterThan(99 * MB);
    await clone({ method: 'read_write' }, {}, [source, folder('t')]);
    expect(free - used - (await filesystem.freeBytes())).toBeGreaterThan(99 * MB);
    await run('cmp', [`${source}/data`, `${target}/data`]);

    const before = describeTree(target);
    fs.writeFileSync(`${source}/data`, 'changed', { flag: 'r+' });
    expect(describeTree(target)).toEqual(before);
  });

  test('rewrites only the blocks that differ, and punches the holes', async () => {
    await fill(`${source}/data`, 70);
    await clone({ method: 'read_write' });
    for (const block of [3, 900, 901, 17_000]) {
      await sh(
        'dd if=/dev/urandom of="$1" bs=4096 seek="$2" count=1 conv=notrunc',
        `${target}/data`,
        String(block),
      );
    }
    await run('fallocate', ['-p', '-o', '20MiB', '-l', '30MiB', `${source}/data`]);
    const { bytesWritten } = await clone({ method: 'read_write' });
    expect(bytesWritten).toBe(4 * 4096);
    expect(describeTree(target)).toEqual(describeTree(source));
    await run('sync', [`${target}/data`]);
    expect(fs.statSync(`${target}/data`).blocks * 512).toBeLessThan(42 * MB);
  });

  test('links to a base only where the contents are equal, and never joins two files', async () => {
    const base = folder('b');
    await sh(
      `cd "$1"; echo same >same; echo before >sly; echo twin >one; ln one two; cp -a . "$2"
       echo after! >sly; touch -r "$2/sly" sly; cp -a --remove-destination "$2/two" two`,
      source,
      base,
    );
    await opened([base], (fd) => clone({ method: 'read_write', bases: [fd] }));
    const inode = (path) => fs.statSync(path).ino;
    expect(inode(`${target}/same`)).toBe(inode(`${base}/same`));
    expect(describeTree(target)).toEqual(describeTree(source));
  });

  test('reports progress, and stops when cancelled', async () => {
    await fill(`${source}/data`, 40);
    const seen = [];
    await clone({}, { onProgress: (progress) => seen.push(progress) });
    expect(seen.at(-1)).toEqual({ entriesFound: 1, entriesDone: 1, bytesDone: 40 * MB });

    await sh('cd "$1"; seq 5000 | xargs touch', source);
    const cancellation = new AbortController();
    const second = folder('t');
    const cloning = clone({}, { signal: cancellation.signal }, [source, second]);
    cancellation.abort();
    await expect(cloning).rejects.toMatchObject({ code: 'ECANCELED' });
    expect(fs.readdirSync(second).length).toBeLessThan(5001);
  });

  test('fails rather than eat into the reserve, and names the file', async () => {
    await fill(`${source}/data`, 60);
    const reserveBytes = (await filesystem.freeBytes()) - 20 * MB;
    await expect(clone({ method: 'read_write', reserveBytes })).rejects.toMatchObject({
      code: 'ENOSPC',
      errno: -28,
      syscall: 'write',
      path: 'data',
    });
  });

  if (type === 'ext4') {
    test('does not copy when only a reflink will do', async () => {
      fs.writeFileSync(`${source}/data`, 'text');
      await expect(clone({ reflinkOnly: true })).rejects.toMatchObject({
        syscall: 'FICLONE',
        path: 'data',
      });
    });

    test('reads and writes across filesystems', async () => {
      const other = await makeFilesystem('xfs', { size: '400M' });
      await makeAwkwardTree(source);
      expect((await clone({}, {}, [source, other.path])).method).toBe('read_write');
      expect(describeTree(other.path)).toEqual(describeTree(source));
      await other.destroy();
    });
  }

  if (type === 'btrfs') {
    test('reflinks files that are marked NOCOW, and keeps the mark', async () => {
      await sh('cd "$1"; mkdir db; chattr +C db; head -c 1M /dev/urandom >db/data', source);
      expect((await clone({ reflinkOnly: true })).method).toBe('reflink');
      expect(await run('lsattr', ['-d', `${target}/db`, `${target}/db/data`])).toMatch(
        /^-+C-* .*\n-+C-* /,
      );
    });
  }
});
