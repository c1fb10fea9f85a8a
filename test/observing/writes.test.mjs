// Whether live data has been written to since it equalled a snapshot.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask, connectHelper } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { write } from '../servers/support.mjs';

useDockerHost();

async function stateOf(name) {
  const { live } = (await ask('overview')).containers.find((each) => each.name === name);
  return (
    live && `${live.snapshot.name} ${{ true: 'changed', false: 'same' }[live.changed] ?? 'unknown'}`
  );
}
const becomes = (name, state) => expect.poll(() => stateOf(name), { timeout: 20_000 }).toBe(state);

/** So that nothing is known but what is on disk. */
async function restartHelper() {
  await rewindJson('helper', 'stop');
  await rewindJson('list');
}

describe.each([
  ['postgres', 'postgres:14'],
  ['postgres', 'postgres:18'],
  ['mysql', 'mariadb:10.11'],
  ['mysql', 'mysql:8.4'],
  ['mongodb', 'mongo:5.0'],
  ['mongodb', 'mongo:8.0'],
  ['redis', 'redis:7.0'],
  ['redis', 'valkey:9.1'],
])('%s, from %s', (kind, image) => {
  test.skipIf(lacksImage(image))('tells writes from reads, through restore and undo', async () => {
    const name = image.replace(/\W/g, '');
    const db = await runDatabase(kind, name, image);
    await write(db, 1);
    await rewindJson('list');
    expect(await stateOf(name)).toBeUndefined();
    await rewindJson('snapshot', name, 'seeded');
    await db.numbers();
    await becomes(name, 'seeded same');
    await write(db, 2);
    await becomes(name, 'seeded changed');

    await rewindJson('restore', name, 'seeded');
    await db.numbers();
    await becomes(name, 'seeded same');
    await rewindJson('undo', name);
    await becomes(name, 'seeded changed');

    await rewindJson('snapshot', name, 'second', '--mode', 'stop');
    await restartHelper();
    await becomes(name, 'second same');
    await db.wreck();
    await becomes(name, 'second changed');
  });
});

describe('Postgres', () => {
  const seeded = async (name, options) => {
    const db = await runPostgres(name, options);
    await db.query(`
      CREATE TABLE t AS SELECT n, md5(n::text) FROM generate_series(1, 50000) n;
      DELETE FROM t WHERE n > 20000; CREATE SEQUENCE s; CREATE UNLOGGED TABLE u (n int)`);
    await rewindJson('snapshot', name, 'seeded');
    return db;
  };

  test('does not take upkeep for a write', async () => {
    const settings = ['wal_compression=on', 'wal_log_hints=on'];
    const db = await seeded('upkeep', { command: settings.flatMap((each) => ['-c', each]) });
    for (const sql of [
      'SELECT count(*) FROM t',
      'VACUUM ANALYZE',
      'SELECT pg_switch_wal()',
      'ANALYZE',
    ])
      await db.query(sql);
    await becomes('upkeep', 'seeded same');
    await db.query('CHECKPOINT');
    await docker('restart', 'upkeep');
    await db.ready();
    await becomes('upkeep', 'seeded same');
    await docker('stop', 'upkeep');
    await becomes('upkeep', 'seeded same');
  });

  test('a lock is no write, but may hide one to an unlogged table', async () => {
    const db = await seeded('locks');
    await db.query('BEGIN; SELECT FROM t WHERE n = 1 FOR UPDATE; INSERT INTO u VALUES (1); COMMIT');
    await becomes('locks', 'seeded unknown');
    await db.query('DROP TABLE u');
    await rewindJson('snapshot', 'locks', 'logged');
    await db.query('SELECT FROM t WHERE n = 1 FOR UPDATE');
    await restartHelper();
    await becomes('locks', 'logged same');
  });

  test('sees each kind of write', async () => {
    const db = await seeded('kinds');
    for (const sql of [
      'UPDATE t SET n = 0 WHERE n = 1',
      'INSERT INTO u VALUES (1)',
      'TRUNCATE t',
      'ALTER TABLE t ADD note text',
      "SELECT nextval('s')",
      'CREATE DATABASE other',
    ]) {
      await becomes('kinds', 'seeded same');
      await db.query(sql);
      await becomes('kinds', 'seeded changed');
      await rewindJson('restore', 'kinds', 'seeded');
    }
  });

  test('sees the commit of a transaction that was open at the snapshot', async () => {
    const db = await runPostgres('open');
    await db.query(`
      CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1);
      CREATE TABLE child (id int REFERENCES parent DEFERRABLE INITIALLY DEFERRED)`);
    const client = await db.connect();
    onTestFinished(() => client.end());
    await client.query('BEGIN; INSERT INTO child VALUES (1)');
    await rewindJson('snapshot', 'open', 'seeded');
    await becomes('open', 'seeded same');
    await client.query('COMMIT');
    await becomes('open', 'seeded changed');
  });

  test('never says "unchanged" when the log of a write has been recycled', async () => {
    const db = await seeded('recycled');
    await rewindJson('helper', 'stop');
    await db.query('DELETE FROM t WHERE n = 1');
    for (let round = 0; round < 3; round++) await db.query('SELECT pg_switch_wal(); CHECKPOINT');
    await rewindJson('list');
    await stateOf('recycled');
    expect(await stateOf('recycled')).toBe('seeded unknown');
    await db.query('DELETE FROM t WHERE n = 2');
    await becomes('recycled', 'seeded changed');
  });

  test('follows a new name, outlives the snapshot, and tells a watcher by itself', async () => {
    const db = await seeded('watched');
    await rewindJson('rename', 'watched', 'seeded', 'renamed');
    await becomes('watched', 'renamed same');
    const helper = await connectHelper();
    onTestFinished(helper.close);
    await helper.call('watch', { enabled: true });
    const seen = [];
    helper.connection.onNotification('rewind/changed', async () =>
      seen.push(await stateOf('watched')),
    );
    await db.query('DELETE FROM t WHERE n = 1');
    await expect.poll(() => seen).toContain('renamed changed');
    await rewindJson('delete', 'watched', 'renamed');
    await restartHelper();
    expect(await stateOf('watched')).toMatch(/ changed$/);
  });
});

test.each([
  ['postgres', 'postgres:15', (db) => db.column('SELECT sum(sessions)::int FROM pg_stat_database')],
  [
    'mysql',
    'mariadb:10.11',
    async (db) => (await db.query("SHOW STATUS LIKE 'Connections'"))[0].Value,
  ],
  [
    'redis',
    'redis:7.0',
    async (db) => /connections_received:(\d+)/.exec(await db.query('INFO'))[1],
  ],
  [
    'mongodb',
    'mongo:5.0',
    (db) => db.query(async (app) => (await app.admin().serverStatus()).metrics.commands.top.total),
  ],
])('an idle %s is not asked again and again', async (kind, image, contacts) => {
  const name = `idle-${kind}`;
  const db = await runDatabase(kind, name, image);
  await write(db, 1);
  await rewindJson('snapshot', name, 'seeded');
  await becomes(name, 'seeded same');
  const before = Number(await contacts(db));
  const looks = 30;
  for (let look = 0; look < looks; look++) {
    expect(await stateOf(name)).toBe('seeded same');
    // The pace of the looks, so that what one of them sets off in the server comes before the next.
    await sleep(50);
  }
  expect(Number(await contacts(db)) - before).toBeLessThan(looks / 3);
});

test('MariaDB is not called unchanged when a transaction was open at the snapshot', async () => {
  const db = await runDatabase('mysql', 'spanning', 'mariadb:10.11');
  const client = await db.connect();
  onTestFinished(() => client.end());
  await client.query('BEGIN');
  await client.query('INSERT INTO log VALUES (1)');
  await rewindJson('snapshot', 'spanning', 'seeded');
  await client.query('COMMIT');
  await stateOf('spanning');
  expect(await stateOf('spanning')).toBe('seeded unknown');
  await rewindJson('snapshot', 'spanning', 'settled');
  await becomes('spanning', 'settled same');
});

test('a busy server that refuses the login is not tried at every look', async () => {
  const db = await runDatabase('redis', 'locked', 'redis:7.0');
  await rewindJson('snapshot', 'locked', 'seeded');
  const client = await db.connect();
  onTestFinished(() => client.disconnect());
  await client.config('SET', 'requirepass', 'unknown to Rewind');
  await becomes('locked', 'seeded unknown');
  const contacts = async () => Number(/connections_received:(\d+)/.exec(await client.info())[1]);
  const [before, looks] = [await contacts(), 30];
  for (let look = 0; look < looks; look++) {
    await client.ping();
    await stateOf('locked');
  }
  expect((await contacts()) - before).toBeLessThan(looks / 3);
});

test('a server that has restarted unseen is "unknown" until it is written to', async () => {
  const db = await runDatabase('redis', 'restarted', 'redis:7.0');
  await rewindJson('snapshot', 'restarted', 'seeded');
  await write(db, 1);
  await docker('restart', 'restarted');
  await expect.poll(() => db.numbers()).toEqual([1]);
  expect(await stateOf('restarted')).toBe('seeded unknown');
  await write(db, 2);
  await becomes('restarted', 'seeded changed');
});

test('plain files are compared by name and time', async () => {
  const files = await runFiles('plain');
  await files.write('one');
  await rewindJson('snapshot', 'plain', 'seeded');
  await files.read();
  await becomes('plain', 'seeded same');
  await files.write('two');
  await becomes('plain', 'seeded changed');
  await rewindJson('restore', 'plain');
  await becomes('plain', 'seeded same');
  await files.write('new', '/data/another');
  await becomes('plain', 'seeded changed');
});
