// The command as people type it: failing output, slips, missing names, and the Tab key.
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { beforeAll, expect, test } from 'vitest';
import { attempt } from '../../scripts/shell.mjs';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { CLI, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { addUser, PRODUCT } from '../lab/users.mjs';
import { asService } from '../projects/support.mjs';
import { onTerminal } from './terminal.mjs';

useDockerHost({}, { keepContainers: true });
const ODD = ['my "first" one', 'fix:login page', '$(touch ran) `touch ran`', "it's *!", '名前 x'];
let db, inShop;

beforeAll(async () => {
  const [cwd, bin] = [`${scratchFolder('project')}/shop`, scratchFolder('bin')];
  fs.mkdirSync(cwd);
  fs.writeFileSync(`${cwd}/compose.yaml`, 'services: {}\n');
  fs.writeFileSync(`${bin}/db-rewind`, `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`, {
    mode: 0o755,
  });
  const PATH = `${bin}:${process.env.PATH}`;
  inShop = { cwd, env: { ...process.env, PATH, HOME: bin, TERM: 'xterm', LC_ALL: 'C.UTF-8' } };
  const labels = (...service) => [...asService(...service), '-l', 'rewind.mounts=/data'];
  db = await runFiles('shop-db-1', { args: labels('shop', 'db', cwd) });
  await runFiles('blog-db-1', { args: labels('blog', 'db', bin) });
  await rewindJson('snapshot', 'blog/db', 'posts');
  for (const name of [...ODD, 'seeded', 'newest']) {
    await db.write(name);
    await rewindJson('snapshot', 'shop/db', name);
  }
});

const shell = (script) => attempt('bash', ['-c', script], inShop);

test('output that cannot be written is a failure, unless its reader has left', async () => {
  for (const script of [
    ...['list --json', 'list', '--help', '--version', 'completion zsh'].map(
      (args) => `db-rewind ${args} >/dev/full`,
    ),
    // The first part of this is written.
    'trap "" XFSZ; ulimit -f 1; db-rewind list --json >"$HOME/cut"',
  ]) {
    expect(await shell(script), script).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /^db-rewind: Standard output could not be written \(E.*\n.*\n$/,
      ),
    });
  }
  const unread = (args) => shell(`exec 3> >(:); wait $!; db-rewind ${args} >&3`);
  expect(await unread('list')).toMatchObject({ code: 0, stderr: '' });
  expect((await unread('list nobody --json')).code).toBe(1);
  expect((await unread('prune --json')).code).toBe(2);
  expect((await shell('db-rewind prune 2>/dev/full')).code).toBe(2);
});

test('aliases work, and a command’s name means the command even if a container has it', async () => {
  await rewindJson('snapshot', 'blog/db', 'a');
  await rewindJson('mv', 'blog/db', 'a', 'b');
  expect(await rewindJson('rm', 'blog/db', 'b')).toMatchObject([{ name: 'b' }]);
  expect(await rewindJson('ls')).toHaveLength(ODD.length + 3);
  expect(await rewindJson('fork', 'ls')).toEqual([]);
  const names = ['ls', 'rm', 'completion', 'restor'];
  for (const name of names)
    await docker('create', '--name', name, '-v', '/data', 'debian:bookworm', 'true');
  expect(await rewindJson('ls')).toHaveLength(ODD.length + 3);
  for (const name of ['rm', 'completion']) expect((await rewind([name])).code).toBe(2);
  for (const name of names) expect(await rewindJson('inspect', name)).toMatchObject({ name });
  expect(await rewindJson('restor')).toMatchObject({ name: 'restor', state: 'stopped' });
  expect(await rewindJson('ls', 'blog/db')).toMatchObject([{ name: 'posts' }]);
  await docker('rm', '-v', ...names);
});

test('a slip gets a suggestion, and nothing is run', async () => {
  await db.write('live');
  for (const [typed, code, meant] of [
    ['snapshto', 1, '"db-rewind snapshot"'],
    ['restor db seeded --restart', 2, 'restore'],
    ['helper stpo', 2, 'stop'],
    ['restore db --dryrun', 2, '--dry-run'],
    ['restore db seedde', 1, '"seeded"'],
    ['restore shop-bd-1', 1, '"shop-db-1"'],
    ['restore --project shpo', 1, '"shop"'],
  ]) {
    expect(await rewind(typed.split(' '), inShop), typed).toMatchObject({
      code,
      stdout: '',
      stderr: expect.stringContaining(`Did you mean ${meant}?`),
    });
  }
  expect((await rewindError('snapshto')).code).toBe('containerNotFound');
  expect(await db.read()).toBe('live');
});

test('help opens with three examples, and the everyday verbs', async () => {
  const { stdout } = await rewind(['--help']);
  expect(stdout).toMatch(
    /^.*\n\n( {2}db-rewind .*\n){3}\nUsage:[^]*Everyday:\n {2}snapshot.*\n {2}restore/,
  );
  for (const typed of ['help fork create', 'fork help create', 'fork create --help'])
    expect((await rewind(typed.split(' '))).stdout).toContain('--ttl <time>');
});

test('without a terminal, a missing name gets the commands to choose from', async () => {
  const { code, stdout, stderr } = await rewind(['restore'], inShop);
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr).toMatch(
    /db-rewind restore db newest +# taken.*\n.*db seeded[^]*db 'fix:login page'/,
  );
  expect(stderr).not.toContain('posts');
  const choicesOf = async (...args) => {
    const result = await rewind([...args, '--json'], inShop);
    expect(result.code).toBe(2);
    return JSON.parse(result.stdout).error.choices;
  };
  expect(await choicesOf('undo')).toEqual(['db-rewind undo --json db']);
  expect(await choicesOf('export', 'blog/db')).toEqual([
    'db-rewind export blog/db --json posts <file>',
  ]);
  expect(await choicesOf('pin', '--project', 'blog')).toEqual([
    'db-rewind pin --project blog --json posts',
  ]);
});

test('on a terminal, restore restores the one that is chosen, and otherwise nothing', async () => {
  await db.write('live');
  const answer = async (keys) => {
    const terminal = onTerminal('exec db-rewind restore', inShop);
    await terminal.shows('Enter to cancel');
    terminal.type(keys);
    return [(await terminal.ended).code, await db.read()];
  };
  for (const keys of ['\r', '99\r', 'y\r', '\x04']) expect(await answer(keys)).toEqual([2, 'live']);
  expect(await answer('\x03')).toEqual([130, 'live']);
  expect(await answer('2\r')).toEqual([0, 'seeded']);
});

test.each([
  ['bash', 'bash --norc -i', 'eval "$(db-rewind completion bash)"'],
  ['zsh', 'zsh -fi', 'bindkey -e; eval "$(db-rewind completion zsh)"'],
])('Tab completes in %s, and names stay text', async (_, command, setUp) => {
  const terminal = onTerminal(command, inShop);
  const record = `${inShop.env.HOME}/words`;
  let count = 0;
  terminal.type(`${setUp}; n=0; show() { printf '%s\\n' "$@" >${record}; echo "<$((++n))>"; }\r`);
  // Ctrl-A goes to the start of the line, so that the completed words are shown and not run.
  const completed = async (typed) => {
    terminal.type(`db-rewind ${typed}\t\x01show \r`);
    await terminal.shows(`<${++count}>`);
    return fs.readFileSync(record, 'utf8').split('\n').at(-2);
  };
  try {
    for (const [typed, word] of [
      ['rest', 'restore'],
      ['fork cr', 'create'],
      ['restore db --dr', '--dry-run'],
      ['snapshot db --mode=fr', '--mode=freeze'],
      ['restore d', 'db'],
      ['restore blog-', 'blog-db-1'],
      ['restore --project bl', 'blog'],
      ['restore blog/db ', 'posts'],
      ['restore db my', ODD[0]],
      ['restore db "my ', ODD[0]],
      ['restore db fix:l', ODD[1]],
      ['restore db \\$', ODD[2]],
      ["restore db '$", ODD[2]],
      ['restore db it', ODD[3]],
      ['restore db "it', ODD[3]],
      ["restore db 'it", ODD[3]],
      ['restore db 名', ODD[4]],
      ['import db comp', 'compose.yaml'],
      ['restore nobody comp', 'comp'],
    ])
      expect(await completed(typed), typed).toBe(word);
  } finally {
    terminal.type('\x15exit\r');
  }
  expect((await terminal.ended).stdout).not.toMatch(/no container|not found|error/i);
  expect(fs.readdirSync(inShop.cwd)).toEqual(['compose.yaml']);
});

test('zsh also loads the script from its fpath, at the first Tab', async () => {
  const terminal = onTerminal('zsh -fi', inShop);
  terminal.type(
    'db-rewind completion zsh >~/_db-rewind; fpath+=~; autoload compinit; compinit -uD\r',
  );
  terminal.type('db-rewind insp\tblog/db; exit\r');
  expect((await terminal.ended).stdout).toContain('blog-db-1 (running)');
});

test('a fork’s name is completed and offered, and inspect names its engine once', async () => {
  await runDatabase('redis', 'cache', 'redis:7.0');
  expect((await rewind(['inspect', 'cache'])).stdout).toMatch(/^Engine +Redis 7\.0\.15$/m);
  await rewindJson('snapshot', 'cache');
  await rewindJson('fork', 'create', 'cache', '--name', 'scratch');
  expect((await rewind(['__complete', 'zsh', 'fork', 'reset', ''])).stdout).toBe(
    'names\nscratch\n',
  );
  expect((await rewind(['fork', 'rm'])).stderr).toContain('db-rewind fork rm scratch');
  expect((await rewindError('fork', 'rm', 'scrach')).hint).toContain('Did you mean "scratch"?');
  expect((await rewindJson('fork', 'rm', 'scratch')).name).toBe('scratch');
});

test('where the helper needs a password, completion asks for none, and still has containers', async () => {
  const user = await addUser('asked', { sudo: 'password', password: 'unused', groups: ['docker'] });
  const complete = async (words) => {
    const command = `setpriv ${user.become.join(' ')} node ${PRODUCT}/dist/cli.js __complete zsh ${words} ''`;
    return (await onTerminal(command, { cwd: user.home, env: user.env }).ended).stdout.split(
      '\r\n',
    );
  };
  expect(await complete('restore')).toEqual(
    expect.arrayContaining(['names', 'shop/db', 'blog-db-1']),
  );
  expect(await complete('restore shop/db')).toEqual(['names', '']);
});

test('completion is silent, and ends, when Docker takes a connection and never answers', async () => {
  const socket = `${scratchFolder('mute')}/docker.sock`;
  const server = createServer((connection) => connection.resume()).listen(socket);
  const env = { ...process.env, DOCKER_HOST: `unix://${socket}` };
  expect(await rewind(['__complete', 'zsh', 'restore', ''], { env })).toMatchObject({
    code: 0,
    stdout: 'names\n',
    stderr: '',
  });
  server.close();
});
