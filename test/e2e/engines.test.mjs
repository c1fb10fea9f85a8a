import { describe, expect, test } from 'vitest';
import { deriveImage, hostFile } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { attempt, until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { keepsThePromise } from '../lab/promise.mjs';

const dockerHost = useDockerHost();
let count = 0;

describe('with writers running', () => {
  const withPassword = { login: { password: PASSWORD } };
  test.for([
    ['Postgres 15', 'postgres', 'postgres:15', '15', {}],
    ['Postgres 18', 'postgres', 'postgres:18', '18', {}],
    [
      'MariaDB',
      'mysql',
      'mariadb:10.11',
      'MariaDB 10.11.0',
      { command: ['--innodb-flush-log-at-trx-commit=0'] },
    ],
    ['Redis that never saves', 'redis', 'redis:7.0', 'Redis 7.0.15', { command: ['--save', ''] }],
    [
      'Redis with an append-only file',
      'redis',
      'redis:7.0',
      'Redis 7.0.15',
      { ...withPassword, command: ['--appendonly', 'yes', '--requirepass', PASSWORD] },
    ],
  ])('%s', async ([, kind, image, engineVersion, options]) => {
    const taken = await keepsThePromise(await runDatabase(kind, `db${++count}`, image, options));
    expect(taken).toMatchObject({
      mode: 'freeze',
      snapshots: [{ engine: kind, engineVersion, image }],
    });
  });
});

describe('credentials', () => {
  test('are read from files, and reach no manifest, log or argument', async () => {
    const since = String(Math.floor(Date.now() / 1000));
    const mount = (text, path) => ['-v', `${hostFile(text)}:${path}:ro`];
    const databases = await Promise.all([
      runDatabase('postgres', 'secret-pg', 'postgres:15', {
        env: ['POSTGRES_PASSWORD_FILE=/run/pw', 'POSTGRES_INITDB_ARGS=--auth=scram-sha-256'],
        args: mount(`${PASSWORD}\n`, '/run/pw'),
      }),
      runDatabase('mysql', 'secret-maria', 'mariadb:10.11', {
        env: ['MARIADB_ROOT_PASSWORD_FILE=/run/pw'],
        args: mount(PASSWORD, '/run/pw'),
      }),
      runDatabase('redis', 'secret-redis', 'redis:7.0', {
        args: mount(`requirepass "${PASSWORD}"\n`, '/etc/my.conf'),
        command: ['/etc/my.conf'],
        login: { password: PASSWORD },
      }),
    ]);
    for (const { name } of databases)
      expect((await rewindJson('snapshot', name)).mode).toBe('freeze');
    // A snapshot of a database makes no event. This one shows that any would have been caught.
    await docker('pause', 'secret-redis');
    const span = ['--since', since, '--until', String(Date.now() / 1000)];
    const events = await docker(
      'events',
      ...span,
      ...databases.map(({ name }) => `--filter=container=${name}`),
    );
    expect(events).toContain('container pause');
    expect(events).not.toContain('exec_create');
    expect(events).not.toContain(PASSWORD);
    const found = await attempt('grep', [
      '-rls',
      '-D',
      'skip',
      PASSWORD,
      `${dockerHost.store}/manifests`,
      `${dockerHost.store}/recent`,
      '/run/db-rewind',
    ]);
    expect(found.stdout).toBe('');
  });
});

describe('where a crash image would lose data, auto stops the database and says why', () => {
  test('unlogged tables, in snapshots and undo points, under an image that stops with SIGTERM', async () => {
    const db = await runDatabase('postgres', 'unlogged', 'postgres:15', {
      args: ['--stop-signal', 'SIGTERM'],
    });
    await db.query('ALTER TABLE log SET UNLOGGED');
    const taken = await keepsThePromise(db);
    expect(taken).toMatchObject({
      mode: 'stop',
      warnings: [],
      stopReason: expect.stringContaining('unlogged tables'),
    });
    expect(
      (await rewindJson('snapshot', 'unlogged', '--mode', 'freeze')).warnings.join(),
    ).toContain('unlogged tables');
  });

  test('a flush that is refused', async () => {
    const env = [
      'MARIADB_RANDOM_ROOT_PASSWORD=1',
      'MARIADB_USER=app',
      `MARIADB_PASSWORD=${PASSWORD}`,
    ];
    const db = await runDatabase('mysql', 'locked-out', 'mariadb:10.11', {
      env,
      login: { user: 'app' },
    });
    expect((await keepsThePromise(db)).stopReason).toMatch(/could not be flushed.*Access denied/);
  });

  test('commits that MariaDB keeps in memory for too long to wait', async () => {
    const command = ['--innodb-flush-log-at-trx-commit=0', '--innodb-stats-persistent=0'];
    const db = await runDatabase('mysql', 'lazy', 'mariadb:10.11', { command });
    // Its timer always writes the log the first time, whatever the timeout.
    await db.query('INSERT INTO log VALUES (1)');
    await until('the timer to write the log', async () => {
      const [current, flushed] = await db.query("SHOW GLOBAL STATUS LIKE 'Innodb_lsn_%'");
      return current.Value === flushed.Value;
    });
    await db.query('SET GLOBAL innodb_flush_log_at_timeout = 2700');
    await db.query('INSERT INTO log VALUES (2)');

    const { stopReason } = await rewindJson('snapshot', 'lazy');
    await rewindJson('restore', 'lazy');
    expect(await db.numbers()).toEqual([1, 2]);
    expect(stopReason).toContain('innodb_flush_log_at_trx_commit=0');
  });

  test('MyISAM tables', async () => {
    const db = await runDatabase('mysql', 'myisam', 'mariadb:10.11');
    await db.query('ALTER TABLE log ENGINE = MyISAM');
    expect((await rewindJson('snapshot', 'myisam')).stopReason).toContain(
      'app.log is a MyISAM table',
    );
    expect(await db.check()).toBe('ok');
  });

  test('but refuses where stopping would lose more', async () => {
    const db = await runDatabase('postgres', 'fleeting', 'postgres:15', {
      args: ['--rm'],
      command: ['-c', 'restart_after_crash=off'],
    });
    await db.query('ALTER TABLE log SET UNLOGGED; INSERT INTO log VALUES (1)');
    expect(await rewindError('snapshot', 'fleeting')).toMatchObject({
      code: 'wouldLoseData',
      message: expect.stringMatching(/unlogged.*restart_after_crash.*--rm/),
    });
    expect(await db.numbers()).toEqual([1]);

    const cache = await runDatabase('redis', 'sealed', 'redis:7.0', { command: ['--save', ''] });
    await rewindJson('snapshot', 'sealed');
    await cache.query('RPUSH', 'log', 1);
    await cache.query('CONFIG', 'SET', 'requirepass', 'unknown');
    expect((await rewindError('snapshot', 'sealed')).code).toBe('wouldLoseData');
    await docker('pause', 'sealed');
    expect((await rewindError('restore', 'sealed')).code).toBe('wouldLoseData');
    await docker('unpause', 'sealed');
    expect(
      await docker('exec', '-e', 'REDISCLI_AUTH=unknown', 'sealed', 'redis-cli', 'LLEN', 'log'),
    ).toBe('1');
  });
});

test('a server behind a shell that passes no signal on is still stopped cleanly', async () => {
  const command = ['sh', '-c', 'redis-server --save "" --protected-mode no; true'];
  const db = await runDatabase('redis', 'wrapped', 'redis:7.0', { command });
  await rewindJson('snapshot', 'wrapped');
  await db.query('RPUSH', 'log', 1);
  await docker('pause', 'wrapped');
  expect((await rewindJson('restore', 'wrapped')).warnings).toEqual([]);
  await docker('unpause', 'wrapped');
  await rewindJson('undo', 'wrapped');
  expect(await db.numbers()).toEqual([1]);
});

describe('recognition', () => {
  test('goes by files where nothing else tells, and a label overrides it', async () => {
    await deriveImage('acme/store', 'debian:bookworm', 'CMD ["/start"]');
    const start = hostFile(`#!/bin/bash
      export PATH=/usr/lib/postgresql/15/bin:$PATH
      [ -d /srv/x/y ] || { install -d -o postgres /srv/x/y; runuser -u postgres -- initdb -N -A trust /srv/x/y; }
      grep -q 0/0 /srv/x/y/pg_hba.conf || echo 'host all all 0.0.0.0/0 trust' >>/srv/x/y/pg_hba.conf
      exec setpriv --reuid postgres --regid postgres --init-groups postgres -D /srv/x/y -h '*' -k /tmp`);
    const db = await runDatabase('postgres', 'disguised', 'acme/store', {
      env: [],
      args: ['-v', '/srv', '-v', `${start}:/start:ro`],
    });
    expect(await keepsThePromise(db)).toMatchObject({
      mode: 'freeze',
      snapshots: [{ engine: 'postgres', engineVersion: '15' }],
    });

    await docker(
      'create',
      '--name',
      'overridden',
      '--label',
      'rewind.engine=generic',
      'postgres:15',
    );
    expect((await rewindJson('overridden')).engine).toBe('generic');
    await docker(
      'create',
      '--name',
      'mistyped',
      '--label',
      'rewind.engine=postgress',
      'postgres:15',
    );
    expect((await rewindError('mistyped')).hint).toContain('postgres, mysql');
  });

  test('a snapshot during first initialisation waits for the real server', async () => {
    const slow = hostFile('CREATE TABLE early (); SELECT pg_sleep(2); CREATE TABLE late ();');
    await docker(
      'run',
      '-d',
      '--name',
      'newborn',
      '-v',
      `${slow}:/docker-entrypoint-initdb.d/a.sql:ro`,
      'postgres:15',
    );
    await rewindJson('snapshot', 'newborn');
    await rewindJson('restore', 'newborn');
    expect(
      await docker(
        'exec',
        'newborn',
        'psql',
        '-U',
        'postgres',
        '-Atc',
        'SELECT count(*) FROM late',
      ),
    ).toBe('0');
  });

  test('anything else is ready when its health check says so', async () => {
    const server = 'rm -f /tmp/up; sleep 1; touch /tmp/up; exec sleep inf';
    const health = ['--health-cmd', 'test -e /tmp/up', '--health-interval', '1h'];
    await docker(
      'run',
      '-d',
      '--name',
      'lite',
      '-v',
      '/data',
      ...health,
      'debian:bookworm',
      'sh',
      '-c',
      server,
    );
    const sqlite = (sql) => docker('exec', 'lite', 'sqlite3', '/data/app.db', sql);
    await sqlite('PRAGMA journal_mode = WAL; CREATE TABLE t AS SELECT 42');
    await rewindJson('snapshot', 'lite');
    await sqlite('DROP TABLE t');
    await rewindJson('restore', 'lite');
    await docker('exec', 'lite', 'test', '-e', '/tmp/up');
    expect(await sqlite('SELECT * FROM t; PRAGMA integrity_check')).toBe('42\nok');
  });
});
