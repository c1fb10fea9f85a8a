// A fork takes over its parent's settings, and can affect nothing that the parent can.
import { chmodSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { composeProject } from '../lab/compose.mjs';
import { hostFile, inspect, withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { freshPort, PASSWORD, postgresAt, runPostgres, tlsForPostgres } from '../lab/postgres.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { column, createFork, leaseFork, remains, seededPostgres } from './support.mjs';

const dockerHost = useDockerHost();
const PGDATA = '/var/lib/postgresql/data';

function openFolder() {
  const folder = scratchFolder('shared');
  chmodSync(folder, 0o777);
  return folder;
}

test('it has no Compose identity, restart policy, network or writable mount', async () => {
  const [port, shared, settings] = [freshPort(), openFolder(), scratchFolder('settings')];
  writeFileSync(`${shared}/given`, 'from the host');
  chmodSync(settings, 0o755);
  const environment = { POSTGRES_USER: 'shop', POSTGRES_PASSWORD: PASSWORD, POSTGRES_DB: 'my app' };
  const volumes = [`data:${PGDATA}`, `${shared}:/shared`, `${settings}:/settings`];
  const db = { image: 'postgres:15', restart: 'always', ports: [`${port}:5432`] };
  const shop = composeProject('shop', { db: { ...db, environment, volumes } }, ['data']);
  await shop.compose('up', '-d');
  await postgresAt(port, { user: 'shop', database: 'my app' }).ready();
  await rewindJson('snapshot', 'shop/db', 'seeded');

  const { stdout } = await rewind(['fork', 'create', 'db', 'seeded'], { cwd: shop.folder });
  const [fork] = await rewindJson('fork', 'list', 'shop/db');
  expect(stdout).toBe(
    `postgresql://shop:${PASSWORD}@127.0.0.1:${fork.port}/my%20app?sslmode=disable\n`,
  );
  const { Config, HostConfig, NetworkSettings, Mounts } = await inspect(fork.container);
  expect(Object.keys(Config.Labels).filter((key) => key.includes('compose'))).toEqual([]);
  expect(HostConfig.RestartPolicy.Name).toBe('no');
  expect(Object.keys(NetworkSettings.Networks)).toEqual(['none']);
  const writable = Mounts.filter(({ RW, Type }) => RW && Type === 'bind');
  expect(writable.map(({ Source }) => Source.startsWith(dockerHost.store))).toEqual([true]);

  expect(await column(fork.url, "SELECT pg_read_file('/shared/given')")).toEqual(['from the host']);
  await column(fork.url, "COPY (SELECT 1) TO '/shared/written'");
  expect(readdirSync(shared)).toEqual(['given']);
  await expect(docker('exec', fork.container, 'touch', '/settings/x')).rejects.toThrow('Read-only');
  expect((await ask('overview')).containers.map(({ name }) => name)).toEqual(['shop-db-1']);

  await shop.compose('down', '--volumes', '--remove-orphans');
  await rewindJson('fork', 'reset', fork.name);
  expect(await column(fork.url, 'SELECT current_database()')).toEqual(['my app']);
  await rewindJson('fork', 'delete', fork.name);
  expect(await remains(dockerHost)).toEqual([]);
  expect((await rewindError('fork', 'create', 'shop/db')).message).toContain('which is gone');
});

// Under a shell of the user's own, Rewind cannot add settings.
test.each([
  ['settings can be added', (words) => ['postgres', ...words]],
  [
    'they cannot',
    (words) => ['sh', '-c', 'exec docker-entrypoint.sh postgres "$@"', '-', ...words],
  ],
])('it neither archives nor subscribes in its parent’s name, where %s', async (_, commandOf) => {
  const archive = openFolder();
  const source = await runPostgres('source', { args: [], command: ['-c', 'wal_level=logical'] });
  await source.query('CREATE TABLE t (n int); CREATE PUBLICATION news FOR ALL TABLES');
  const parent = await runPostgres('subscriber', {
    args: ['-v', `${archive}:/archive`],
    command: commandOf(['-c', 'archive_mode=on', '-c', 'archive_command=cp %p /archive/%f']),
  });
  await parent.query('CREATE TABLE t (n int)');
  const address = `host=127.0.0.1 port=${source.port} password=${PASSWORD}`;
  await parent.query(`CREATE SUBSCRIPTION news CONNECTION '${address}' PUBLICATION news`);
  await source.query('INSERT INTO t VALUES (1)');
  await expect.poll(() => parent.column('TABLE t')).toEqual([1]);
  await rewindJson('snapshot', 'subscriber', 'seeded', '--force');
  await docker('stop', 'subscriber');
  const archived = readdirSync(archive);

  const fork = await createFork('subscriber', 'seeded');
  await source.query('INSERT INTO t VALUES (2)');
  for (const n of [7, 8])
    await column(fork.url, `INSERT INTO t VALUES (${n}); SELECT pg_switch_wal()`);
  await rewindJson('snapshot', fork.name, '--mode', 'stop');
  expect(await column(fork.url, 'TABLE t')).toEqual([1, 7, 8]);
  expect(readdirSync(archive)).toEqual(archived);
  expect(await source.column('SELECT active FROM pg_replication_slots')).toEqual([false]);

  await docker('start', 'subscriber');
  await expect.poll(() => parent.column('TABLE t').catch(String)).toEqual([1, 2]);
});

test('what it gives up for speed does not get into a snapshot of it', async () => {
  const parent = await seededPostgres('careful');
  const fork = await leaseFork('careful');
  expect(await column(fork.url, 'SHOW fsync')).toEqual(['off']);
  await column(fork.url, 'CREATE UNLOGGED TABLE scratch AS SELECT 7');
  expect(await fork.save('kept')).toMatchObject({ mode: 'stop' });
  expect(await column(fork.url, 'TABLE scratch')).toEqual([7]);
  await rewindJson('restore', 'careful', 'kept');
  expect([await parent.column('SHOW fsync'), await parent.column('TABLE scratch')]).toEqual([
    ['on'],
    [7],
  ]);
});

test('it asks for the password that its parent asks for', async () => {
  await seededPostgres('guarded', { bridge: true });
  const [detached, leased] = [await createFork('guarded'), await leaseFork('guarded')];
  for (const { url } of [detached, leased])
    await expect(column(url.replace(PASSWORD, 'wrong'), 'TABLE t')).rejects.toMatchObject({
      code: '28P01',
    });
});

test('a parent with its data in a folder of the host, and its password in a file', async () => {
  const data = `${dockerHost.filesystem.path}/project/data`;
  mkdirSync(data, { recursive: true });
  const port = freshPort();
  await docker(
    ...['create', '--name', 'bound', '-v', `${data}:${PGDATA}`, '-p', `${port}:5432`],
    ...['-e', 'POSTGRES_PASSWORD_FILE=/password', '-l', 'rewind.database=template1', 'postgres:15'],
  );
  await docker('cp', hostFile(PASSWORD), 'bound:/password');
  await docker('start', 'bound');
  const parent = postgresAt(port, { database: 'template1' });
  await parent.ready();
  await parent.query('CREATE TABLE t AS SELECT 1 AS n');
  await rewindJson('snapshot', 'bound');
  const fork = await leaseFork('bound');
  expect(await column(fork.url, 'UPDATE t SET n = n + 1 RETURNING n')).toEqual([2]);
  expect((await fork.reset()).strategy).toBe('rows');
  expect([await column(fork.url, 'TABLE t'), await parent.column('TABLE t')]).toEqual([[1], [1]]);
  await column(fork.url, 'DROP TABLE t');
  expect((await fork.reset()).strategy).toBe('reload');
  expect(await column(fork.url, 'TABLE t')).toEqual([1]);
});

test('a parent that takes only TLS', async () => {
  const { args, command } = await tlsForPostgres();
  const rules = 'local all all trust\nhostssl all all all scram-sha-256\n';
  const parent = await runPostgres('secure', {
    args: [...args, ...withFiles({ '/hba': rules })],
    command: [...command, '-c', 'hba_file=/hba'],
    wait: false,
  });
  const overTls = () => parent.query('SELECT 1 AS n', { ssl: { rejectUnauthorized: false } });
  await expect.poll(() => overTls().catch(String)).toEqual([{ n: 1 }]);
  await rewindJson('snapshot', 'secure');
  expect((await createFork('secure')).url).toMatch(/\?sslmode=require$/);
  const fork = await leaseFork('secure');
  const isEncrypted = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
  expect(await column(fork.url, isEncrypted)).toEqual([true]);
  await column(fork.url, 'CREATE TABLE t ()');
  expect((await fork.reset()).strategy).toBe('reload');
  expect(await column(fork.url, isEncrypted)).toEqual([true]);
});

test('a Postgres that cannot be reloaded in place hands over to a spare, and says why', async () => {
  await seededPostgres('crowded', {
    command: ['sh', '-c', 'tail -f /dev/null | gzip & exec docker-entrypoint.sh postgres'],
  });
  const fork = await leaseFork('crowded');
  for (const strategy of ['restart', 'spare']) {
    await column(fork.url, 'DELETE FROM t');
    expect(await fork.reset()).toMatchObject({ strategy, reason: 'gzip runs beside its server' });
    expect(await column(fork.url, 'TABLE t')).toEqual([1]);
  }
});

test('a reset undoes roles, databases and settings of the server too', async () => {
  await seededPostgres('whole');
  const fork = await leaseFork('whole');
  const changes = [
    'CREATE ROLE extra',
    'CREATE DATABASE extra',
    "ALTER SYSTEM SET work_mem = '77MB'",
  ];
  for (const sql of [...changes, 'SELECT pg_reload_conf()', 'CHECKPOINT'])
    await column(fork.url, sql);
  await expect.poll(() => column(fork.url, 'SHOW work_mem')).toEqual(['77MB']);
  await fork.reset();
  const extras = `SELECT rolname FROM pg_roles WHERE rolname = 'extra'
    UNION SELECT datname FROM pg_database WHERE datname = 'extra'`;
  expect(await column(fork.url, extras)).toEqual([]);
  expect(await column(fork.url, 'SHOW work_mem')).toEqual(['4MB']);
});

test('a daemon that its server has adopted rules out a reload too, and an idle child does not', async () => {
  const strategyBeside = async (name, program) => {
    await seededPostgres(name, {
      command: ['sh', '-c', `${program} exec docker-entrypoint.sh postgres`],
    });
    const fork = await leaseFork(name);
    await column(fork.url, 'DROP TABLE t');
    return (await fork.reset()).strategy;
  };
  expect(await strategyBeside('adopting', "setsid -f perl -e 'sleep';")).toBe('restart');
  expect(await strategyBeside('idling', 'sleep inf &')).toBe('reload');
});

test('it gets no socket of its parent’s, and an empty folder for a large one that it may write to', async () => {
  const backups = openFolder();
  writeFileSync(`${backups}/dump`, Buffer.alloc(5 << 20));
  await seededPostgres('mounted', {
    args: ['-v', `${backups}:/backups`, '-v', '/run/docker.sock:/run/docker.sock'],
  });
  const { url, container } = await createFork('mounted');
  await column(url, "COPY (SELECT 1) TO '/backups/new'");
  expect([await column(url, "SELECT pg_ls_dir('/backups')"), readdirSync(backups)]).toEqual([
    ['new'],
    ['dump'],
  ]);
  expect((await inspect(container)).Mounts.map(({ Destination }) => Destination).sort()).toEqual([
    '/backups',
    PGDATA,
  ]);
});
