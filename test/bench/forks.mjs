// Forks, each beside what it is measured against. Every time runs to the first answered query.
import assert from 'node:assert';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import Dockerode from 'dockerode';
import pg from 'pg';
import { docker } from '../lab/daemon.mjs';
import { KINDS, openDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { POOLS } from '../lab/pools.mjs';
import { freshPort, PASSWORD } from '../lab/postgres.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { run, until } from '../../scripts/shell.mjs';
import { DATASETS, loadVolume } from './datasets.mjs';
import { Samples, timed } from './measure.mjs';
import { containerNamed, runSubject, subjectAt } from './subject.mjs';

const { fork } = createRequire(import.meta.url)('db-rewind');
const PGDATA = '/var/lib/postgresql/data';
const ROUND_TRIPS = 2000;

const expectSaved = async (pool) =>
  assert.deepEqual((await pool.query('SELECT state FROM marker')).rows, [{ state: 'saved' }]);

const smallTest = (pool) =>
  pool.query("UPDATE marker SET state = 'wrecked'; INSERT INTO marker VALUES ('more')");

export async function benchForks(dockerHost, key, { runs, slowRuns }) {
  const { type, path } = dockerHost.filesystem;
  const samples = new Samples({ type, data: `fork of ${DATASETS[key].title}` });
  await loadVolume(dockerHost, key, 'data');
  const parent = await runSubject();
  const rest = () => helperIdle().then(() => run('sync', ['--file-system', path]));
  const helper = await rewindJson('list').then(() => connectHelper());
  await helper.call('snapshot', { container: 'db', name: 'seeded', standby: false });
  // The first recovers the crash image, for all that follow.
  const db = await samples.time('first fork', () => fork('db', 'seeded'));
  const pool = new pg.Pool({ connectionString: db.url });

  const template = key === '25mb' ? await templateIn(parent) : undefined;
  for (let round = 0; round < 5 * runs; round++) {
    if (round % runs === 0) await rest();
    await smallTest(pool);
    await samples.time('reset', async () => {
      const result = await db.reset();
      await expectSaved(pool);
      assert.equal(result.reason, undefined);
      return result;
    });
    await template?.time(samples);
  }
  await template?.end();
  if (template && type === 'xfs') await benchRelay(samples, db, runs);
  await pool.end();
  await db.close();

  await parent.container.stop({ t: 60 });
  for (let round = 0; round < (type === 'ext4' ? (key === '10gb' ? 1 : slowRuns) : runs); round++) {
    await rest();
    await startOnReadyVolume(samples);
    await rest();
    const made = await samples.time('fork create', async () => {
      const result = await helper.call('createFork', { container: 'db', snapshot: 'seeded' });
      return subjectAt(result.port)
        .expectSaved()
        .then(() => result);
    });
    await helper.call('deleteFork', { fork: made.id });
    if (type === 'ext4') continue;
    await rest();
    const { id } = await samples.time('db-rewind fork create', async () => {
      const result = await rewindJson('fork', 'create', 'db', 'seeded');
      return subjectAt(result.port)
        .expectSaved()
        .then(() => result);
    });
    await helper.call('deleteFork', { fork: id });
  }
  helper.close();
  return [samples];
}

/** In the parent's own container, which has the image's settings. */
async function templateIn(parent) {
  const admin = await parent.connect({ database: 'postgres' });
  await admin.query('CREATE DATABASE saved TEMPLATE app');
  const url = `postgresql://postgres:${PASSWORD}@127.0.0.1:${parent.port}/app`;
  const pool = new pg.Pool({ connectionString: url }).on('error', () => {});
  return {
    async time(samples) {
      await smallTest(pool);
      await samples.time('template database', async () => {
        await admin.query('DROP DATABASE app WITH (FORCE)');
        await admin.query('CREATE DATABASE app TEMPLATE saved');
        await expectSaved(pool);
      });
    },
    end: () => Promise.all([admin.end(), pool.end()]),
  };
}

async function startOnReadyVolume(samples) {
  let container;
  await samples.time('start on a ready volume', async () => {
    container = await new Dockerode({ socketPath: '/run/docker.sock' }).createContainer({
      Image: 'postgres:15',
      ExposedPorts: { '5432/tcp': {} },
      HostConfig: {
        Binds: [`data:${PGDATA}`],
        PortBindings: { '5432/tcp': [{ HostIp: '127.0.0.1', HostPort: '5433' }] },
      },
    });
    await container.start();
    await subjectAt(5433).firstAnswer();
  });
  await container.stop({ t: 60 });
  await container.remove();
}

async function benchRelay(samples, db, runs) {
  const direct = (await rewindJson('fork', 'list')).find(({ id }) => id === db.id);
  const urls = {
    'query, direct, µs': direct.url,
    'query, relayed, µs': db.url,
    'query, published port, µs': direct.url.replace(`:${direct.port}`, ':5432'),
  };
  for (let round = 0; round < runs; round++) {
    for (const [name, connectionString] of Object.entries(urls)) {
      const client = new pg.Client({ connectionString });
      await client.connect();
      const ms = await timed(async () => {
        for (let n = 0; n < ROUND_TRIPS; n++)
          await client.query('SELECT v FROM t1 WHERE id = $1', [n + 1]);
      });
      samples.add(name, (1000 * ms) / ROUND_TRIPS);
      await client.end();
    }
  }
}

const SPARED = [
  ['MySQL', 'mysql', 'mysql:8.4'],
  ['MariaDB', 'mysql', 'mariadb:10.11'],
  ['MongoDB', 'mongodb', 'mongo:8.0'],
  ['Redis', 'redis', 'redis:7.0'],
];

export async function benchSpares(dockerHost, { runs }) {
  const results = [];
  for (const [title, kind, image] of SPARED) {
    if (lacksImage(image)) {
      console.log(`\n${title}: not measured, because its image needs micromamba`);
      continue;
    }
    const samples = new Samples({ type: dockerHost.filesystem.type, data: `fork of ${title}` });
    const [port, name] = [freshPort(), title.toLowerCase()];
    const env = KINDS[kind].env.flatMap((pair) => ['-e', pair]);
    await docker(
      'run',
      '-d',
      '--name',
      name,
      ...env,
      '-p',
      `127.0.0.1:${port}:${KINDS[kind].port}`,
      image,
    );
    const parent = await openDatabase(kind, port, name, { minHeartbeatFrequencyMS: 10 });
    const writer = await parent.writer();
    await writer.write(1);
    await writer.end();
    await rewindJson('snapshot', name, 'seeded');
    const db = await samples.time('fork()', () => fork(name, 'seeded'));
    const pool = await POOLS[kind](db.url);
    // The first starts the spare.
    await pool.alter().then(db.reset);
    for (let round = 0; round < runs; round++) {
      await pool.alter();
      await helperIdle();
      // MongoDB's driver looks at a server no more than twice a second.
      await sleep(500);
      await samples.time('reset', async () => {
        const result = await db.reset();
        assert.deepEqual(await pool.numbers(), [1]);
        assert.equal(result.strategy, 'spare');
        return result;
      });
      await helperIdle();
      await samples.time('restart', async () => {
        await containerNamed(name).restart({ t: 60 });
        await until(name, () => parent.numbers(), { everyMs: 4 });
      });
    }
    for (let round = 0; round < runs; round++) {
      await pool.alter();
      await samples.time('reset, back to back', () => db.reset().then(pool.numbers));
    }
    await pool.end();
    await db.close();
    await containerNamed(name).remove({ force: true });
    results.push(samples);
  }
  return results;
}
