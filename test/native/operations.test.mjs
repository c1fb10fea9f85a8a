import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FILESYSTEMS, makeFilesystem } from '../lab/filesystem.mjs';
import { sh } from '../../scripts/shell.mjs';
import { makeAwkwardTree } from '../lab/tree.mjs';
import * as native from './load.mjs';

const { opened } = native;

describe.each(FILESYSTEMS)('on %s', (type) => {
  let filesystem, top;
  beforeAll(async () => {
    filesystem = await makeFilesystem(type, { size: '1G' });
    fs.mkdirSync((top = `${filesystem.path}/top`));
  });
  afterAll(() => filesystem.destroy());

  test('the probe tells what works, and leaves nothing', async () => {
    expect(await opened([top], native.probeFiles)).toEqual({
      reflink: type !== 'ext4',
      punchHole: true,
    });
    expect(await opened([top], native.probeExchange)).toBe(true);
    expect(fs.readdirSync(top)).toEqual([]);
  });

  test('a path is opened across mounts, and through no link', async () => {
    await sh('mkdir -p "$1/real/inner"; ln -s real "$1/link"', filesystem.path);
    const fd = await native.openDirectory(`${filesystem.path}/real/inner/`);
    expect(fs.fstatSync(fd).ino).toBe(fs.statSync(`${filesystem.path}/real/inner`).ino);
    fs.closeSync(fd);
    await expect(native.openDirectory(`${filesystem.path}/link/inner`)).rejects.toMatchObject({
      code: 'ENOTDIR',
      path: `${filesystem.path}/link`,
    });
  });

  test('an exchange swaps two directories, or changes nothing', async () => {
    await sh('cd "$1"; mkdir -p x/a y/b; touch x/a/first y/b/second', top);
    await opened([`${top}/x`, `${top}/y`, '/run'], async (x, y, elsewhere) => {
      await native.exchange(x, 'a', y, 'b');
      await expect(native.exchange(x, 'a', y, 'missing')).rejects.toMatchObject({
        code: 'ENOENT',
        syscall: 'renameat2',
      });
      await expect(native.exchange(x, 'a', elsewhere, 'b')).rejects.toMatchObject({
        code: 'EXDEV',
      });
      expect(() => native.exchange(x, '../y', y, 'b')).toThrow('Not a file name');
    });
    expect([fs.readdirSync(`${top}/x/a`), fs.readdirSync(`${top}/y/b`)]).toEqual([
      ['second'],
      ['first'],
    ]);
  });

  test('a punched hole reads as zeros and frees its space', async () => {
    const data = Buffer.alloc(32 << 20, 7);
    fs.writeFileSync(`${top}/file`, data);
    const free = await filesystem.freeBytes();
    const fd = fs.openSync(`${top}/file`, 'r+');
    await native.punchHole(fd, 0, data.length - 100);
    await native.syncFilesystem(fd);
    fs.closeSync(fd);
    expect(fs.readFileSync(`${top}/file`).equals(data.fill(0, 0, data.length - 100))).toBe(true);
    expect(fs.statSync(`${top}/file`).blocks).toBeLessThan(64);
    // Btrfs frees an extent only when none of it is in use.
    if (type !== 'btrfs') expect((await filesystem.freeBytes()) - free).toBeGreaterThan(30 << 20);
  });

  test('a tree is measured, and removed whole', async () => {
    await makeAwkwardTree(`${top}/tree`);
    const entries = Number(await sh('find "$1" -mindepth 1 -printf . | wc -c', `${top}/tree`));
    expect(await opened([`${top}/tree`], native.measureTree)).toMatchObject({ entries });
    await opened([top], async (fd) => {
      await native.removeTree(fd, 'tree');
      await native.removeTree(fd, 'tree');
    });
    expect(fs.existsSync(`${top}/tree`)).toBe(false);
  });
});

test('a lock excludes others, and dies with its holder', async () => {
  const open = () => fs.openSync('/run/test.lock', 'w+');
  const [held, other] = [open(), open()];
  expect([native.tryLock(held, 1), native.tryLock(held, 2, true)]).toEqual([true, true]);
  expect([native.tryLock(other, 2), native.tryLock(other, 2, true)]).toEqual([false, true]);
  const holder = spawn('sleep', ['600'], { stdio: [held] });
  fs.closeSync(held);
  expect(native.tryLock(other, 1)).toBe(false);
  holder.kill('SIGKILL');
  await once(holder, 'exit');
  expect(native.tryLock(other, 1)).toBe(true);
});

test('the user at the other end of a socket is known', async () => {
  const server = createServer();
  await once(server.listen('/run/test.sock'), 'listening');
  fs.chmodSync('/run/test.sock', 0o777);
  spawn('setpriv', [
    '--reuid',
    '4242',
    '/usr/bin/perl',
    '-MIO::Socket::UNIX',
    '-e',
    'IO::Socket::UNIX->new("/run/test.sock")',
  ]);
  const [stranger] = await once(server, 'connection');
  expect(native.peerUid(stranger)).toBe(4242);
  const own = connect('/run/test.sock');
  await once(own, 'connect');
  expect(native.peerUid(own)).toBe(0);
  own.destroy();
  server.close();
});
