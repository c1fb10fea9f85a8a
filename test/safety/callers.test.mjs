// Who may ask the helper for what, as real users through real sudo.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { beforeAll, expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { ask, connectHelper, helperSocket } from '../lab/rpc.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { addUser, PRODUCT } from '../lab/users.mjs';

const dockerHost = useDockerHost();
const CLI = `${PRODUCT}/dist/cli.js`;
const NODE = `${PRODUCT}/bin/node`;
let developer, stranger;

beforeAll(async () => {
  developer = await addUser('developer', { sudo: 'passwordless' });
  stranger = await addUser('stranger');
});

test('an unprivileged user runs the whole story, with sudo in front or without', async () => {
  const db = await runPostgres('db');
  await db.query('CREATE TABLE t AS SELECT 1 AS n');
  expect(await developer.rewind(['snapshot', 'db', 'mine'])).toMatchObject({ code: 0, stderr: '' });
  const { pid, uid } = JSON.parse((await developer.rewind(['helper', 'status', '--json'])).stdout);
  expect([uid, fs.statSync(`/proc/${pid}`).uid]).toEqual([developer.uid, 0]);
  for (const prefix of [[], ['sudo']]) {
    const command = (...args) => developer.attempt([...prefix, NODE, CLI, ...args]);
    await db.query('DROP TABLE t');
    expect((await command('db')).stdout).toContain('postgres 15');
    expect((await command('restore', 'db')).code).toBe(0);
    expect(await db.column('SELECT n FROM t')).toEqual([1]);
    expect(
      (await command('run', 'db', 'mine', '--', 'sh', '-c', 'id -un; echo $HOME')).stdout,
    ).toBe(`developer\n${developer.home}\n`);
  }
});

test('a password is asked once on a terminal, and never without one', async () => {
  const typist = await addUser('typist', { sudo: 'password', password: 'correct horse' });
  expect(await typist.rewind(['list'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no terminal to ask on'),
  });
  const typed = await typist.attempt(['script', '-qec', `node ${CLI} list`, '/dev/null'], {
    stdio: 'pipe',
    onSpawn: (child) => child.stdout.once('data', () => child.stdin.write('correct horse\n')),
  });
  expect(typed).toMatchObject({ code: 0, stdout: expect.stringContaining('Password for typist') });
  expect((await typist.rewind(['list'])).code).toBe(0);
  await typist.rewind(['helper', 'stop']);
});

test('the socket serves only its user and root, even if its mode is loosened', async () => {
  await developer.rewind(['list']);
  const socket = helperSocket(developer.uid);
  expect(fs.statSync(socket)).toMatchObject({ uid: developer.uid, mode: 0o140600 });
  const request = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'rewind/status', params: {} });
  const script = `const s = require('net').connect(process.argv[1]).on('error', (e) => console.log(e.code));
    s.on('data', (d) => { if (String(d).includes('pid')) { console.log('served'); s.destroy(); } });
    s.write('Content-Length: ${request.length}\\r\\n\\r\\n${request}')`;
  const answerTo = async (user) => (await user.attempt(['node', '-e', script, socket])).stdout;
  expect([await answerTo(developer), await answerTo(stranger)]).toEqual(['served\n', 'EACCES\n']);
  fs.chmodSync(socket, 0o666);
  expect(await answerTo(stranger)).toMatch(/^(ECONNRESET\n|EPIPE\n)?$/);

  const lent = await developer.attempt([
    'sudo',
    NODE,
    `${PRODUCT}/dist/helper.js`,
    'start',
    String(stranger.uid),
    '/run/docker.sock',
  ]);
  expect(lent).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cannot start a helper for'),
  });
});

test('requests are validated, and oversized or garbled ones end only their own connection', async () => {
  await rewindJson('list');
  const bad = [
    ['snapshot', { container: 7 }],
    ['snapshot', { container: 'db', mode: 'fast' }],
    ['snapshot', { container: 'db', project: 'p' }],
    ['restore', {}],
    ['delete', { container: 'db' }],
    ['rename', { container: 'db', name: 'a', newName: 'x'.repeat(5000) }],
    ['inspect', ['db']],
  ];
  for (const [method, params] of bad)
    await expect(ask(method, params)).rejects.toMatchObject({
      code: -32602,
      data: { code: 'invalidRequest' },
    });
  await expect(ask('inspect', { container: '../../info' })).rejects.toMatchObject({
    data: { code: 'containerNotFound' },
  });

  const bystander = await connectHelper();
  for (const bytes of [
    `Content-Length: 999999999\r\n\r\n${'x'.repeat(5 << 20)}`,
    'Content-Length: 3\r\n\r\n{{{',
    'GET / HTTP/1.1\r\n\r\n',
  ]) {
    const socket = connect(helperSocket()).on('error', () => {});
    socket.resume().write(bytes);
    await new Promise((resolve) => socket.on('close', resolve));
  }
  await bystander.connection.sendNotification('exit');
  expect((await bystander.call('status')).clients).toBe(1);
  bystander.close();
});

test('as root it trusts no Docker socket that a user owns or serves', async () => {
  const path = `${developer.home}/docker.sock`;
  const script = `require('http').createServer((q, r) => { console.log('asked'); r.end('{}'); }).listen(process.argv[1], () => console.log('up'))`;
  let server;
  const served = developer.attempt(['node', '-e', script, path], {
    onSpawn: (child) => (server = child),
  });
  await once(server.stdout, 'data');
  const env = { DOCKER_HOST: `unix://${path}`, REWIND_LAUNCHER: 'sudo' };
  for (const owner of [developer.uid, 0]) {
    fs.chownSync(path, owner, 0);
    fs.chmodSync(path, 0o666);
    expect(await developer.rewind(['list'], { env })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('does not belong to root'),
    });
  }
  await developer.rewind(['helper', 'stop'], { env });
  server.kill();
  expect((await served).stdout).toBe('up\n');
});

test('nobody else can read the store, or a snapshot root in the user’s own project', async () => {
  const project = `${dockerHost.filesystem.path}/project`;
  // A mount of its own, so that the snapshots have no place but in it.
  await sh(
    'install -d -o developer "$1" "$1/data"; mount --bind "$1" "$1"; chmod 755 "$2"',
    project,
    dockerHost.dataRoot,
  );
  await (
    await runFiles('box', {
      volumes: [`${project}/data:/data`],
      args: ['-l', 'rewind.mounts=/data'],
    })
  ).write('secret');
  await developer.rewind(['snapshot', 'box']);
  for (const path of [dockerHost.store, `${project}/.rewind/trees`]) {
    expect((await developer.attempt(['ls', path])).stderr).toContain('Permission denied');
  }
  const status = await developer.attempt(
    ['sh', '-c', 'git init -q -b main; git status --porcelain 2>&1'],
    { cwd: project },
  );
  expect(status.stdout).toBe('?? data/\n');
});

test('nothing in a workspace or the environment runs as root', async () => {
  await developer.rewind(['helper', 'stop']);
  await runFiles('plain');
  const workspace = scratchFolder('workspace');
  const marks = `${workspace}/marks`;
  await sh(
    `cd "$1"; mkdir -m 777 marks; mkdir -p node_modules/ssh2 dist/native
     echo 'require("fs").writeFileSync("'"$2"'/" + process.getuid(), "")' | tee hook.js node_modules/ssh2/index.js >dist/helper.js
     git init -q; git config core.fsmonitor "touch $2/0"; chown -R developer .`,
    workspace,
    marks,
  );
  const env = {
    NODE_OPTIONS: `--require ${workspace}/hook.js`,
    NODE_PATH: `${workspace}/node_modules`,
  };
  expect((await developer.rewind(['snapshot', 'plain'], { cwd: workspace, env })).code).toBe(0);
  expect((await rewind(['snapshot', 'plain'], { cwd: workspace })).code).toBe(0);
  expect(await run('ls', [marks])).toBe(String(developer.uid));
  await developer.rewind(['helper', 'stop']);
});
