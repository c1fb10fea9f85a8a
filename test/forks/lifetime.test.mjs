// When forks end, and when they are refused. This file runs through both launchers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { transform } from 'esbuild';
import { afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { inspect } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { freshPort } from '../lab/postgres.mjs';
import { helperIdle, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { ROOT, run } from '../../scripts/shell.mjs';
import {
  api,
  column,
  createFork,
  forkContainers,
  leaseFork,
  remains,
  seededPostgres,
} from './support.mjs';

const dockerHost = useDockerHost({ size: '2G' }, { keepContainers: true });
const IS_CONTAINED = process.env.REWIND_LAUNCHER === 'container';
const allGone = () => expect.poll(() => remains(dockerHost)).toEqual([]);
let parent;

beforeAll(async () => {
  parent = await seededPostgres('db');
});
afterEach(async () => {
  for (const { id } of await rewindJson('fork', 'list')) await rewindJson('fork', 'delete', id);
});

describe('a fork ends', () => {
  test('when the process that leased it is killed', async () => {
    const script =
      "require('db-rewind').fork('db').then(({ url }) => { console.log(url); setInterval(() => {}, 1e6); })";
    const child = spawn(process.execPath, ['-e', script], {
      cwd: ROOT,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const [url] = await once(child.stdout, 'data');
    expect(await column(String(url).trim(), 'TABLE t')).toEqual([1]);
    expect(await rewindJson('fork', 'list')).toMatchObject([{ leased: true }]);
    child.kill('SIGKILL');
    await allGone();
  });

  test('at the end of an "await using" block', async () => {
    const source =
      "async function use(api) { await using db = await api.fork('db'); return db.url; }";
    const { code } = await transform(source, { target: 'node20' });
    const url = await new Function(`${code}; return use;`)()(api);
    expect(await remains(dockerHost)).toEqual([]);
    await expect(column(url, 'TABLE t')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('when it is cancelled as it starts', async () => {
    const controller = new AbortController();
    const onProgress = ({ phase }) => phase === 'starting' && controller.abort();
    const starting = api.fork('db', 'seeded', { signal: controller.signal, onProgress });
    await expect(starting).rejects.toMatchObject({ code: 'cancelled' });
    await allGone();
  });

  test('at its time limit, which is two hours by default', async () => {
    const lasting = await createFork('db');
    expect(Math.round((Date.parse(lasting.expiresAt) - Date.now()) / 600_000)).toBe(12);
    const brief = await createFork('db', '--ttl', '2s');
    await expect
      .poll(async () => (await rewindJson('fork', 'list')).map(({ id }) => id))
      .toEqual([lasting.id]);
    expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(brief.expiresAt));
    expect((await rewindError('fork', 'reset', brief.name)).code).toBe('forkNotFound');
  });

  test('when its container is removed by hand', async () => {
    const fork = await leaseFork('db');
    await docker('rm', '-f', fork.container);
    await allGone();
    await expect(fork.reset()).rejects.toMatchObject({ code: 'forkNotFound' });
  });

  test('when the helper is stopped', async () => {
    await createFork('db');
    await rewindJson('helper', 'stop');
    await allGone();
  });

  test('when the helper is killed, with no further use of Rewind', async () => {
    const [{ warnings }] = await Promise.all([createFork('db'), leaseFork('db')]);
    expect(warnings).toEqual([]);
    const { pid } = await rewindJson('helper', 'status');
    process.kill(pid, 'SIGKILL');
    await allGone();
    expect(await rewindJson('fork', 'list')).toEqual([]);
  });

  test('also if Docker creates its container only after the next helper has looked', async () => {
    const fork = await createFork('db');
    const { Labels } = (await inspect(fork.container)).Config;
    const [reference] = readdirSync(`${dockerHost.store}/forks`);
    await rewindJson('helper', 'stop');
    await allGone();
    // As a helper leaves it that dies between asking for the container and getting it.
    writeFileSync(`${dockerHost.store}/forks/${reference}`, '');
    const started = rewindJson('list');
    await allGone();
    const labels = Object.entries(Labels).flatMap((pair) => ['-l', pair.join('=')]);
    await docker('create', ...labels, 'debian:bookworm', 'true');
    await allGone();
    await started;
  });

  test.each(['SIGTERM', 'SIGKILL'])('when Docker is restarted after %s', async (signal) => {
    await createFork('db');
    await dockerHost.daemon.stop(signal);
    await dockerHost.startDaemon();
    await expect.poll(forkContainers).toEqual([]);
    // A helper in a container went with Docker, and the next one removes the files.
    if (IS_CONTAINED) await rewindJson('list');
    await allGone();
    await docker('start', 'db');
    await parent.ready();
    expect(await column((await createFork('db')).url, 'TABLE t')).toEqual([1]);
  });
});

test('a fork outlasts the deletion of its snapshot', async () => {
  await rewindJson('snapshot', 'db', 'brief');
  const fork = await leaseFork('db', 'brief');
  await column(fork.url, 'DROP TABLE t');
  await rewindJson('delete', 'db', 'brief');
  expect(await fork.reset()).toMatchObject({ snapshotDeleted: true });
  expect(await column(fork.url, 'TABLE t')).toEqual([0]);
  expect((await rewindError('compact', 'db')).message).toContain(fork.name);
  await fork.close();
  await helperIdle();
  await allGone();
});

describe('it is refused, and nothing is left,', () => {
  test('at the cap, however many ask at once', async () => {
    const env = { ...process.env, REWIND_MAX_FORKS: '2' };
    const results = await Promise.all(
      [1, 2, 3].map(() => rewind(['fork', 'create', 'db'], { env })),
    );
    expect(results.map(({ code }) => code).sort()).toEqual([0, 0, 1]);
    expect(results.find(({ code }) => code).stderr).toMatch(/the limit is 2.*REWIND_MAX_FORKS/s);
    expect(await rewindJson('fork', 'list')).toHaveLength(2);
  });

  test('without disk', async () => {
    await helperIdle();
    const filler = `${dockerHost.filesystem.path}/filler`;
    const bytes = (await dockerHost.filesystem.freeBytes()) - 60 * 2 ** 20;
    await run('fallocate', ['-l', String(bytes), filler]);
    onTestFinished(() => rmSync(filler));
    expect((await rewindError('fork', 'create', 'db')).code).toBe('noSpace');
    expect(await remains(dockerHost)).toEqual([]);
    expect(await parent.column('TABLE t')).toEqual([0]);
  });

  test('for a port that is in use', async () => {
    const port = String(freshPort());
    const server = createServer().listen(port, '127.0.0.1');
    await once(server, 'listening');
    const { message } = await rewindError('fork', 'create', 'db', '--port', port);
    expect([message, await remains(dockerHost)]).toEqual([`Port ${port} is in use.`, []]);
    await once(server.close(), 'close');
    expect((await createFork('db', '--port', port)).url).toContain(`:${port}/`);
  });

  test('for a name that is taken or unfit, or a snapshot that does not exist', async () => {
    const codeFor = async (...args) => (await rewindError('fork', 'create', 'db', ...args)).code;
    expect(await codeFor('--name', 'db')).toBe('nameTaken');
    expect(await codeFor('--name', '../up')).toBe('invalidRequest');
    expect(await codeFor('absent')).toBe('snapshotNotFound');
    expect(await remains(dockerHost)).toEqual([]);
    await createFork('db', '--name', 'mine');
    expect(await codeFor('--name', 'mine')).toBe('nameTaken');
  });

  test('for a server that does not start, whose log is shown', async () => {
    const needy = await seededPostgres('needy');
    await needy.query("ALTER SYSTEM SET shared_preload_libraries = 'absent'");
    await rewindJson('snapshot', 'needy');
    expect(await rewindError('fork', 'create', 'needy')).toMatchObject({
      code: 'databaseFailed',
      log: expect.stringContaining('could not access file "absent"'),
    });
    await allGone();
  });
});
