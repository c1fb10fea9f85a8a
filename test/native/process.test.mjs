import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  closeSync,
  mkdirSync,
  openSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../lab/namespace.mjs';
import {
  awaitExit,
  awaitSuspended,
  connectTcp,
  connectUnix,
  listenTcp,
  listOpenFiles,
  listProcesses,
  pinInRoot,
  sendSignal,
  suspendWhileWaiting,
} from './load.mjs';

/** Runs a shell command until the test ends. Gives it once it has printed something. */
async function start(command, ...args) {
  const child = spawn('sh', ['-c', command, ...args]);
  await once(child.stdout, 'data');
  const fd = openSync(`/proc/${child.pid}`, 'r');
  onTestFinished(() => {
    closeSync(fd);
    child.kill('SIGKILL');
  });
  return { child, fd };
}

test('a process is listed with its open files, and cannot be signalled once it has gone', async () => {
  const file = `${scratchFolder('open')}/log`;
  const { child, fd } = await start('exec 7>"$0" 8<"$0"; echo; read _', file);
  const listed = (await listProcesses('/')).filter(({ stat }) => stat.startsWith(`${child.pid} `));
  expect(listed).toMatchObject([{ cmdline: expect.stringContaining(file) }]);
  expect(await listProcesses('no such cgroup')).toEqual([]);
  expect((await listOpenFiles(fd)).filter(({ path }) => path === file)).toEqual([
    { path: file, writable: true },
    { path: file, writable: false },
  ]);

  const exited = once(child, 'exit');
  await sendSignal(fd, 15);
  expect(await exited).toEqual([null, 'SIGTERM']);
  await expect(sendSignal(fd, 15)).rejects.toMatchObject({ code: 'ESRCH' });
});

const stateOf = ({ pid }) => /\) (.)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))[1];

test('a stop and an exit are waited for, within a limit', async () => {
  const { child, fd } = await start('echo; read _');
  expect([await awaitSuspended(fd, 20), await awaitExit(fd, child.pid, 20)]).toEqual([
    false,
    false,
  ]);
  await sendSignal(fd, 19);
  expect([await awaitSuspended(fd, 60_000), stateOf(child)]).toEqual([true, 'T']);
  const exited = once(child, 'exit');
  await sendSignal(fd, 9);
  expect(await awaitExit(fd, child.pid, 60_000)).toBe(true);
  await exited;
  // Its id now stands for a process that is alive.
  expect([await awaitExit(fd, process.pid, 20), await awaitSuspended(fd, 20)]).toEqual([
    true,
    true,
  ]);
});

test.each([
  ['select(undef, undef, undef, 600)', true],
  ['sleep 600', false],
  ['1 while 1', false],
])('a process in "%s" is suspended while waiting: %s', async (code, isSuspended) => {
  const { child, fd } = await start('exec perl -e "$0"', `$| = 1; print "\\n"; ${code}`);
  expect(await suspendWhileWaiting(fd, isSuspended ? 60_000 : 100)).toBe(isSuspended);
  expect(stateOf(child) === 'T').toBe(isSuspended);
});

test('no link leads out of a process’s root', async () => {
  const outside = scratchFolder('outside');
  const root = `${outside}/root`;
  mkdirSync(root);
  writeFileSync(`${outside}/secret`, 'outside');
  writeFileSync(`${root}/secret`, 'inside');
  symlinkSync('../secret', `${root}/up`);
  symlinkSync(`${outside}/secret`, `${root}/absolute`);
  const { fd } = await start(
    `exec perl -e '$| = 1; chroot $ARGV[0] or die; print 1; <STDIN>' "$0"`,
    root,
  );

  const pin = await pinInRoot(fd, '/up');
  expect(readFileSync(`/proc/self/fd/${pin}`, 'utf8')).toBe('inside');
  closeSync(pin);
  await expect(pinInRoot(fd, '/absolute')).rejects.toMatchObject({ code: 'ENOENT' });
});

test('a connection is made in that process’s network, as the given user, and changes nothing here', async () => {
  const ours = createServer((client) => client.end('ours'));
  await once(ours.listen(7654, '127.0.0.1'), 'listening');
  onTestFinished(() => ours.close());
  const path = `${scratchFolder('socket')}/s`;
  const server = `
    const { createServer } = require('net');
    const serve = () => createServer((client) => client.end('theirs'));
    serve().listen(7654, '127.0.0.1', () => serve().listen(process.argv[1], () => {
      require('fs').chownSync(process.argv[1], 1234, 0);
      require('fs').chmodSync(process.argv[1], 0o600);
      console.log();
    }));`;
  const isolated = 'exec unshare --net sh -c \'ip link set lo up; exec "$@"\' sh "$0" -e "$1" "$2"';
  const { child, fd } = await start(isolated, process.execPath, server, path);

  expect(await text(await connectTcp(fd, '127.0.0.1', 7654))).toBe('theirs');
  await expect(connectTcp(fd, 'localhost', 7654)).rejects.toMatchObject({ code: 'EINVAL' });
  const { socket, peer } = await connectUnix(fd, path, 1234);
  expect([peer, await text(socket)]).toEqual([child.pid, 'theirs']);
  await expect(connectUnix(fd, path, 4321)).rejects.toMatchObject({ code: 'EACCES' });

  expect(process.geteuid()).toBe(0);
  expect(statSync('/proc/self/ns/net').ino).not.toBe(statSync(`/proc/${child.pid}/ns/net`).ino);
});

test('a port is opened in another network namespace, and reached there from a chosen address', async () => {
  const { fd } = await start("exec unshare --net sh -c 'ip link set lo up; echo; read _'");
  const server = createServer((client) => client.end(client.remoteAddress));
  await once(server.listen({ fd: await listenTcp(fd, '127.0.0.1', 0) }), 'listening');
  onTestFinished(() => server.close());
  const { port } = server.address();

  expect(await text(await connectTcp(fd, '127.0.0.1', port, '127.0.0.2'))).toBe('127.0.0.2');
  await expect(listenTcp(fd, '127.0.0.1', port)).rejects.toMatchObject({ code: 'EADDRINUSE' });
  await expect(once(connect(port, '127.0.0.1'), 'connect')).rejects.toThrow('ECONNREFUSED');
});
