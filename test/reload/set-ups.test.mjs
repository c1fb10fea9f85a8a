// Which set-ups are reloaded, and which fall back to a restart and say why.
import { statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { hostFile } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { pidOfChild, runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { run, sh, until } from '../../scripts/shell.mjs';
import { PGDATA, roundTrip, runOf } from './support.mjs';

const dockerHost = useDockerHost();
// No test here needs a standby, and each would cost a container of its own.
process.env.REWIND_STANDBY = 'off';

let count = 0;
const start = ({ args = [], volume = true, ...options } = {}) => {
  const name = `db${++count}`;
  return runPostgres(name, {
    args: [...(volume ? ['-v', `${name}:${PGDATA}`] : []), ...args],
    ...options,
  });
};
const setting = (text) => ({ command: ['-c', text] });
const show = async (db, name) => (await db.column(`SHOW ${name}`))[0];

test.each([
  ['under an init', () => ({ args: ['--init'] })],
  [
    'under a shell with job control',
    () => ({ args: ['-t'], command: ['bash', '-mc', 'docker-entrypoint.sh postgres; exit'] }),
  ],
  [
    'under runuser',
    () => ({
      command: [
        'sh',
        '-c',
        'install -d -o postgres /run/postgresql; exec runuser -u postgres docker-entrypoint.sh postgres',
      ],
    }),
  ],
  ['with a cluster name', () => setting('cluster_name=15/main: dev')],
  ['with pg_stat_statements', () => setting('shared_preload_libraries=pg_stat_statements')],
  [
    'in a bind mount',
    () => ({ volume: false, args: ['-v', `${scratchFolder('data')}:${PGDATA}`] }),
  ],
  [
    'with its log elsewhere in the volume',
    () => ({
      args: ['-e', `PGDATA=${PGDATA}/pg`, '-e', 'POSTGRES_INITDB_WALDIR=' + PGDATA + '/wal'],
    }),
  ],
])('a server %s is reloaded', async (_, options) => {
  const db = await start(options());
  expect(await roundTrip(db)).toMatchObject({ strategy: 'reload', warnings: [] });
  await rewindJson('undo', db.name);
  expect(await db.column('TABLE t')).toEqual([2]);
  expect(await docker('top', db.name, '-o', 'pid,stat')).not.toMatch(/\d +T/);
});

test.each([
  ['the label', { args: ['-l', 'rewind.strategy=restart'] }, 'it has the label'],
  ['restart_after_crash', setting('restart_after_crash=off'), 'restart_after_crash is off'],
  ['the logging collector', setting('logging_collector=on'), 'logging collector'],
  ['a background worker', setting('shared_preload_libraries=pg_prewarm'), 'preloads pg_prewarm'],
  [
    'a second mount',
    { args: ['-v', '/wal', '-e', 'POSTGRES_INITDB_WALDIR=/wal/pg'] },
    'several mounts',
  ],
  [
    'a mount among the data',
    { args: ['--tmpfs', `${PGDATA}/pg_stat_tmp`] },
    'a mount inside its data',
  ],
  [
    'output into the data',
    {
      command: ['sh', '-c', `exec docker-entrypoint.sh postgres 2>>${PGDATA}/out`],
      args: ['-e', `PGDATA=${PGDATA}/pg`],
    },
    `has ${PGDATA}/out open`,
  ],
])('%s makes it a restart', async (_, options, reason) => {
  const db = await start(options);
  const { strategy, restartReason } = await roundTrip(db);
  expect([strategy, restartReason]).toEqual(['restart', expect.stringContaining(reason)]);
});

test('--restart forces a restart, a dry run says which it would be, and a wrong label is refused', async () => {
  const db = await start();
  expect(await roundTrip(db, { flags: ['--restart'] })).toMatchObject({
    strategy: 'restart',
    restartReason: `${db.name} was restarted because that was asked for.`,
  });
  expect((await rewind(['restore', db.name, '--dry-run'])).stdout).toContain(
    'Would reload in place',
  );
  expect(await rewindJson('restore', db.name, '--dry-run', '--restart')).toMatchObject({
    strategy: 'restart',
    touched: [{ name: db.name, action: 'restarted' }],
  });
  expect((await rewind(['undo', db.name, '--restart'])).stdout).toContain('was restarted because');
  expect(await db.column('TABLE t')).toEqual([2]);

  const odd = await start({ args: ['-l', 'rewind.strategy=quick'] });
  await rewindJson('snapshot', odd.name);
  expect((await rewindError('restore', odd.name)).message).toContain('names no strategy');
});

test('settings and logins are the snapshot’s afterwards, by a restart only where they need one', async () => {
  const db = await start();
  const alter = async (text) => {
    await db.query(`ALTER SYSTEM SET ${text}`);
    await db.query('SELECT pg_reload_conf()');
  };
  const hba = `${dockerHost.dataRoot}/volumes/${db.name}/_data/pg_hba.conf`;
  const meanwhile = async () => {
    writeFileSync(hba, 'local all all trust\nhost postgres all all trust\n');
    await alter("work_mem = '77MB'");
    await expect.poll(() => show(db, 'work_mem')).toBe('77MB');
    await expect(db.query('SELECT 1', { database: 'template1' })).rejects.toThrow('pg_hba.conf');
  };
  expect((await roundTrip(db, { meanwhile })).strategy).toBe('reload');
  expect(await show(db, 'work_mem')).toBe('4MB');
  expect(await db.query('SELECT 1 AS n', { database: 'template1' })).toEqual([{ n: 1 }]);
  expect((await rewindJson('undo', db.name)).strategy).toBe('reload');
  expect(await show(db, 'work_mem')).toBe('77MB');

  // First it is only pending, and in the snapshot too. Then it is in force, and not in the snapshot.
  await alter('max_connections = 33');
  const first = (await rewindJson('list', db.name))[0].name;
  expect((await roundTrip(db)).restartReason).toContain('needs a restart (max_connections)');
  expect(await show(db, 'max_connections')).toBe('33');
  expect((await rewindJson('restore', db.name, first)).restartReason).toContain(
    'the snapshot differs in a setting that needs a restart (max_connections)',
  );
  expect(await show(db, 'max_connections')).toBe('100');
});

test('a change to a file of settings outside the data is picked up as a restart would', async () => {
  const extra = hostFile("work_mem = '5MB'\n");
  const db = await start({ args: ['-v', `${extra}:/etc/extra.conf:ro`] });
  await docker(
    'exec',
    db.name,
    'sh',
    '-c',
    `echo "include '/etc/extra.conf'" >>${PGDATA}/postgresql.conf`,
  );
  expect((await roundTrip(db)).strategy).toBe('reload');
  expect(await show(db, 'work_mem')).toBe('5MB');
  writeFileSync(extra, 'max_connections = 44\n');
  expect((await rewindJson('restore', db.name)).strategy).toBe('restart');
  expect(await show(db, 'max_connections')).toBe('44');
});

test('a snapshot whose settings no server would start with is rolled back, though a reload takes them', async () => {
  const db = await start();
  const settings = `${dockerHost.dataRoot}/volumes/${db.name}/_data/postgresql.auto.conf`;
  writeFileSync(settings, "work_mem = 'plenty'\n");
  await rewindJson('snapshot', db.name);
  writeFileSync(settings, '');
  await db.query('CREATE TABLE t AS SELECT 2 AS n');
  expect(await rewindError('restore', db.name)).toMatchObject({
    code: 'databaseFailed',
    log: expect.stringContaining('plenty'),
  });
  expect(await db.column('TABLE t')).toEqual([2]);
});

test('a snapshot that the server exits on is rolled back', async () => {
  const db = await start();
  const { id } = await rewindJson('snapshot', db.name);
  await run('find', [`${dockerHost.store}/trees/${id}/0/pg_wal`, '-type', 'f', '-delete']);
  await db.query('CREATE UNLOGGED TABLE t AS SELECT 2 AS n');
  expect(await rewindError('restore', db.name)).toMatchObject({
    code: 'databaseFailed',
    message: expect.stringContaining('The previous data is back in place'),
    log: expect.stringContaining('checkpoint record'),
  });
  expect(await db.column('TABLE t')).toEqual([2]);
});

test.each([
  ['the same kind', '', 'reload'],
  ['with checksums', '--data-checksums', 'restart'],
  ['with other WAL segments', '--wal-segsize=4', 'restart'],
])('a cluster that was made anew, %s', async (_, initdb, strategy) => {
  const old = await start();
  await old.query('CREATE TABLE t AS SELECT 1 AS n');
  await rewindJson('snapshot', old.name);
  await docker('rm', '-f', old.name);
  const args = [
    '-v',
    PGDATA,
    '-e',
    'POSTGRES_USER=postgres',
    '-e',
    `POSTGRES_INITDB_ARGS=${initdb}`,
  ];
  const db = await runPostgres(old.name, { args });
  expect((await rewindJson('restore', db.name)).strategy).toBe(strategy);
  expect(await db.column('TABLE t')).toEqual([1]);
  expect([await show(db, 'data_checksums'), await show(db, 'wal_segment_size')]).toEqual([
    'off',
    '16MB',
  ]);
});

test('what else is in the volume goes back too, and the data’s origin is known', async () => {
  const db = await start({
    image: 'postgres:18',
    volume: false,
    args: ['-v', '/var/lib/postgresql'],
  });
  const inHome = (script) =>
    docker('exec', '-w', '/var/lib/postgresql', db.name, 'sh', '-c', script);
  await inHome('echo saved >kept; echo saved >18/gone');
  const meanwhile = () => inHome('echo live >kept; rm 18/gone; mkdir added');
  const { strategy, name } = await roundTrip(db, { meanwhile });
  expect([strategy, await inHome('ls . 18 | xargs; cat kept')]).toEqual([
    'reload',
    '.: 18 kept 18: docker gone\nsaved',
  ]);
  expect((await rewindJson(db.name)).origin.snapshot.name).toBe(name);
  await rewindJson('undo', db.name);
  expect(await inHome('ls . 18 | xargs; cat kept')).toBe('.: 18 added kept 18: docker\nlive');
  expect((await rewindJson(db.name)).origin?.snapshot).toBeUndefined();
});

test('a backend that will not exit turns the reload into a restart', async () => {
  const db = await start();
  const session = await db.connect();
  const meanwhile = async () => {
    const pid = await pidOfChild(db.name, 'postgres .* idle$');
    process.kill(pid, 'SIGSTOP');
    const shutdowns = async () =>
      (await sh('docker logs "$1" 2>&1', db.name)).split('fast shutdown request').length;
    const before = await shutdowns();
    // It is let go once the restart has begun, which would wait for it too.
    void until('the restart', async () => (await shutdowns()) > before).then(() =>
      process.kill(pid, 'SIGCONT'),
    );
  };
  expect((await roundTrip(db, { meanwhile })).restartReason).toContain('does not exit');
  await session.end();
  await rewindJson('undo', db.name);
  expect(await db.column('TABLE t')).toEqual([2]);
});

test('in a run of tests, each standby is an old tree put right', async () => {
  delete process.env.REWIND_STANDBY;
  const db = await start();
  await db.query('CREATE TABLE t AS SELECT 1 AS n; CREATE TABLE untouched AS SELECT 1 AS n');
  await rewindJson('snapshot', db.name);
  const [file] = await db.column("SELECT pg_relation_filepath('untouched')");
  const before = await runOf(db.name);
  const copies = new Set();
  const helper = await connectHelper();
  await helper.call('beginTests', { testRun: 'suite' });
  for (let round = 0; round < 16; round++) {
    await helperIdle();
    await db.query(`UPDATE t SET n = 2; CREATE TABLE added_${round} (n int)`);
    await helper.call('restore', { container: db.name, testRun: 'suite' });
    expect(
      await db.query(
        "SELECT n, (SELECT count(*)::int FROM pg_tables WHERE tablename ~ '^added') FROM t",
      ),
    ).toEqual([{ n: 1, count: 0 }]);
    copies.add(
      statSync(`${dockerHost.dataRoot}/volumes/${db.name}/_data/${file}`, { bigint: true }).ctimeNs,
    );
  }
  helper.close();
  // Five trees take turns. The first was copied before the snapshot's crash recovery.
  expect(copies.size).toBeLessThanOrEqual(6);
  expect(await runOf(db.name)).toEqual(before);
});

test('the check after a restore fires no login trigger, and needs no database of the container’s', async () => {
  const args = ['-e', 'POSTGRES_DB=shop'];
  const options = { image: 'postgres:18', args, database: 'shop', initialises: true };
  const db = await runPostgres('audited', options);
  await db.query(`CREATE TABLE logins (program text);
    CREATE FUNCTION note() RETURNS event_trigger LANGUAGE plpgsql
      AS $$ BEGIN INSERT INTO logins VALUES (current_setting('application_name')); END $$;
    CREATE EVENT TRIGGER note ON login EXECUTE FUNCTION note()`);
  await rewindJson('snapshot', db.name);
  expect((await rewindJson('restore', db.name)).strategy).toBe('reload');
  const query = (sql, database) => db.query(sql, { database, application_name: 'test' });
  expect(await query('TABLE logins', 'shop')).toEqual([{ program: 'test' }]);

  for (const sql of ['ALTER DATABASE shop ALLOW_CONNECTIONS false', 'DROP DATABASE shop']) {
    await query(sql, 'postgres');
    await rewindJson('snapshot', db.name);
    expect(await rewindJson('restore', db.name)).toMatchObject({
      readiness: 'answered',
      warnings: [],
    });
  }
});
