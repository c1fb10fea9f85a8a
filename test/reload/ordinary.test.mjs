// Set-ups that look as if they needed a restart, and do not.
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { composeProject } from '../lab/compose.mjs';
import { filesOf, hostFile, withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { freshPort, PASSWORD, postgresAt, runPostgres } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { column, leaseFork } from '../forks/support.mjs';
import { sh, until } from '../../scripts/shell.mjs';
import { PGDATA, roundTrip } from './support.mjs';

const dockerHost = useDockerHost();
process.env.REWIND_STANDBY = 'off';

let count = 0;
const start = (options) => runPostgres(`db${++count}`, options);
const show = async (db, name) => (await db.column(`SHOW ${name}`))[0];
const RELOADED = { strategy: 'reload', warnings: [] };

describe('a command line that overrides the files of settings', () => {
  const writeSettings = (db, text) =>
    writeFileSync(
      `${dockerHost.dataRoot}/volumes/${db.name}-data/_data/postgresql.auto.conf`,
      text,
    );

  test.each([
    ['-c max_connections=400', 'max_connections', '400'],
    ['-c shared_buffers=256MB', 'shared_buffers', '256MB'],
    ['-N 50 --dynamic-shared-memory-type=sysv', 'max_connections', '50'],
    ['-h 127.0.0.1', 'listen_addresses', '127.0.0.1'],
  ])('is reloaded with %s', async (words, name, value) => {
    const db = await start({ command: words.split(' ') });
    expect(await roundTrip(db)).toMatchObject(RELOADED);
    expect(await rewindJson('undo', db.name)).toMatchObject(RELOADED);
    expect([await db.column('TABLE t'), await show(db, name)]).toEqual([[2], value]);
  });

  test('is reloaded though the snapshot differs in that setting, and restarted for any other', async () => {
    const db = await start({ command: ['-c', 'max_connections=400', '-c', 'wal_level=logical'] });
    const overridden = () => writeSettings(db, 'max_connections = 33\nwal_level = minimal\n');
    expect(await roundTrip(db, { meanwhile: overridden })).toMatchObject(RELOADED);
    expect(await rewindJson('undo', db.name)).toMatchObject(RELOADED);
    expect(await show(db, 'max_connections')).toBe('400');

    await db.query("ALTER SYSTEM SET shared_buffers = '32MB'");
    expect((await roundTrip(db)).restartReason).toContain('needs a restart (shared_buffers)');
    expect(await show(db, 'shared_buffers')).toBe('32MB');
  });

  test.each(['max_connections = plenty', 'max_connections = 0', 'wal_level = high'])(
    'does not hide a snapshot with "%s", which no server would start with',
    async (line) => {
      const db = await start({ command: ['-c', 'max_connections=400', '-c', 'wal_level=logical'] });
      writeSettings(db, `${line}\n`);
      await rewindJson('snapshot', db.name);
      writeSettings(db, '');
      await db.query('CREATE TABLE t AS SELECT 2 AS n');
      expect(await rewindError('restore', db.name)).toMatchObject({
        code: 'databaseFailed',
        log: expect.stringContaining(line.split(' ')[0]),
      });
      expect(await db.column('TABLE t')).toEqual([2]);
    },
  );
});

describe('the first restore after "down -v"', () => {
  const hasBegun = (box) => box.read('/tmp/begun');
  /** As a script does whose seeding tool needs TCP. */
  const listeningOn = (address) =>
    `pg_ctl -w -o "-c listen_addresses='${address}' -p 5000" restart; touch /tmp/begun; sleep 2
     psql -p 5000 -c "CREATE TABLE seeded ()"`;

  test.each([
    ['as soon as the container is up', 'sleep 1', () => undefined],
    ['while an init script runs', 'touch /tmp/begun; sleep 2', hasBegun],
    ['while an init script has its server listen on localhost', listeningOn('localhost'), hasBegun],
    ['while an init script has its server listen everywhere', listeningOn('*'), hasBegun],
    [
      'after an init script that changes a setting',
      'psql -c "ALTER SYSTEM SET max_connections = 55"; sleep 1',
      () => undefined,
    ],
  ])('is a reload, as its preview says, %s', async (_, script, isTime) => {
    const port = freshPort();
    const { compose, name } = composeProject(
      `fresh${++count}`,
      {
        db: {
          image: 'postgres:15',
          environment: { POSTGRES_PASSWORD: PASSWORD },
          ports: [`127.0.0.1:${port}:5432`],
          volumes: [
            `data:${PGDATA}`,
            `${hostFile(`#!/bin/sh\n${script}\n`)}:/docker-entrypoint-initdb.d/1.sh:ro`,
          ],
        },
      },
      ['data'],
    );
    const [db, box] = [postgresAt(port), filesOf(`${name}-db-1`)];
    await compose('up', '-d');
    await db.ready();
    await db.query('CREATE TABLE t AS SELECT 1 AS n');
    await rewindJson('snapshot', box.name);
    for (const flags of [['--dry-run'], []]) {
      await compose('down', '-v');
      await compose('up', '-d');
      await until('the moment', async () => (await isTime(box), true));
      const { restartReason, ...result } = await rewindJson('restore', box.name, ...flags);
      expect([restartReason, result]).toMatchObject([undefined, RELOADED]);
    }
    expect(await db.column('TABLE t')).toEqual([1]);
    await compose('down', '-v');
  });
});

describe('a mount beside the data directory, inside its volume', () => {
  const HOME = '/var/lib/postgresql';
  const inside = (name, script) => docker('exec', '-w', HOME, name, 'sh', '-c', script);
  const start18 = (args) => start({ image: 'postgres:18', args });
  const readByServer = (path) => `SELECT pg_read_file('${HOME}/${path}')`;
  const volumeWithNote = async (name, path) => {
    await docker(
      'run',
      '--rm',
      '-v',
      `${name}:/v`,
      'debian:bookworm',
      'sh',
      '-c',
      'echo hi >/v/note',
    );
    return ['-v', `${name}:${HOME}/${path}`];
  };
  const folderWithNote = () => {
    const folder = scratchFolder('backups');
    writeFileSync(`${folder}/note`, 'hi\n');
    return ['-v', `${folder}:${HOME}/18/backups`];
  };

  test.each([
    ['a volume at the path of older images', 'data/note', () => volumeWithNote('unused', 'data')],
    ['a folder of the host', '18/backups/note', folderWithNote],
    ['a file in a folder', 'tls/note', () => withFiles({ [`${HOME}/tls/note`]: 'hi\n' })],
  ])('%s stays through restores and resets in place', async (_, path, mount) => {
    const db = await start18(await mount());
    expect((await roundTrip(db)).restartReason).toBeUndefined();
    expect(await db.column(readByServer(path))).toEqual(['hi\n']);
    expect((await rewindJson('undo', db.name)).strategy).toBe('reload');
    expect([await db.column('TABLE t'), await db.column(readByServer(path))]).toEqual([
      [2],
      ['hi\n'],
    ]);

    const fork = await leaseFork(db.name);
    for (let round = 0; round < 3; round++) {
      await column(fork.url, 'CREATE TABLE added (n int); DELETE FROM t');
      expect(await fork.reset()).toMatchObject({ strategy: 'reload' });
      expect(await column(fork.url, 'TABLE t')).toEqual([1]);
      expect(await column(fork.url, readByServer(path))).toEqual(['hi\n']);
    }
  });

  test('is restarted if the folder around it holds files too', async () => {
    const db = await start18(withFiles({ [`${HOME}/tls/note`]: 'hi\n' }));
    await inside(db.name, 'echo saved >tls/own');
    const meanwhile = () => inside(db.name, 'echo live >tls/own');
    expect((await roundTrip(db, { meanwhile })).restartReason).toContain('a mount inside its data');
    expect(await inside(db.name, 'cat tls/note tls/own')).toBe('hi\nsaved');
  });

  test('is restarted, and keeps the mount, for a snapshot that has no mount point', async () => {
    const db = await start18(await volumeWithNote('later', 'data'));
    await db.query('CREATE TABLE t AS SELECT 1 AS n');
    const { id } = await rewindJson('snapshot', db.name, '--mode', 'stop');
    await sh('rmdir "$1"', `${dockerHost.store}/trees/${id}/0/data`);

    const fork = await leaseFork(db.name);
    await column(fork.url, 'DROP TABLE t');
    expect((await fork.reset()).reason).toContain(`${HOME}/data`);
    expect(await column(fork.url, readByServer('data/note'))).toEqual(['hi\n']);
    expect((await rewindJson('restore', db.name)).restartReason).toContain(`${HOME}/data`);
    expect(await db.column(readByServer('data/note'))).toEqual(['hi\n']);
  });
});
