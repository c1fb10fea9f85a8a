// Settings under which a crash image, or a clean stop, would lose acknowledged writes.
import { expect, test } from 'vitest';
import { filesOf, runFiles, withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { until } from '../../scripts/shell.mjs';
import { refused, roundTrip, WITH_PASSWORD, write } from './support.mjs';

useDockerHost();
const losesData = (cause) => ({ code: 'wouldLoseData', message: expect.stringMatching(cause) });

test('MySQL without its redo log is stopped, not paused', async ({ skip }) => {
  skip(lacksImage('mysql:8.4'));
  const db = await runDatabase('mysql', 'bulk', 'mysql:8.4');
  await db.query('ALTER INSTANCE DISABLE INNODB REDO_LOG');
  await write(db, 1);
  expect((await rewindJson('snapshot', 'bulk')).stopReason).toContain('redo log is disabled');
  await db.wreck();
  await rewindJson('restore', 'bulk');
  expect(await db.numbers()).toEqual([1]);
});

test('the rows of a MEMORY table are not stopped away, with a login or without', async () => {
  const db = await runDatabase('mysql', 'heap', 'mariadb:10.11');
  await db.query('ALTER TABLE log ENGINE = MEMORY');
  expect((await rewindJson('snapshot', 'heap')).warnings).toEqual([]);
  await write(db, 1);
  expect(await refused('snapshot', 'heap')).toMatchObject(losesData(/would lack data.*app\.log/));
  const { warnings } = await rewindJson('snapshot', 'heap', '--mode', 'freeze');
  expect(warnings.join()).toMatch(/lacks data.*app\.log/);
  expect(await refused('restore', 'heap')).toMatchObject(losesData(/app\.log, a MEMORY table/));

  await db.query("CREATE USER app IDENTIFIED BY 'x'");
  const session = await db.writer();
  await db.query("ALTER USER root@localhost IDENTIFIED BY 'new', root@'%' IDENTIFIED BY 'new'");
  expect(await refused('restore', 'heap')).toMatchObject(losesData(/app\.log is a MEMORY table/));
  await expect(session.write(1)).rejects.toThrow('Duplicate entry');
  await session.end();
});

test('a log that only a configuration file puts outside the mounts is found open', async () => {
  const script =
    'cp -a /opt/initial/. /var/lib/mysql; mv /var/lib/mysql/ib_logfile0 /tmp; exec mariadbd --user=mysql --skip-grant-tables';
  await docker(
    ...['run', '-d', '--name', 'split', '--network=none'],
    ...withFiles({
      '/etc/mysql/conf.d/own.cnf': '[mysqld]\ninnodb_log_group_home_dir=/tmp\nsocket=/tmp/s\n',
    }),
    ...['mariadb:10.11', 'sh', '-c', `install -d -o mysql /run/mysqld; ${script}`],
  );
  expect((await rewindError('snapshot', 'split')).message).toContain('/tmp is outside its mounts');
});

test.for([
  ['is told not to save on a signal', [], ['--shutdown-on-sigterm', 'nosave']],
  ['has no CONFIG command', [], ['--save', '', '--rename-command', 'CONFIG', '']],
  ['is to be stopped with SIGKILL', ['--stop-signal', 'SIGKILL'], ['--save', '']],
])('a Redis that %s keeps its keys', async ([, args, command]) => {
  const db = await runDatabase('redis', 'odd', 'redis:7.0', { args, command });
  expect(await roundTrip(db)).toMatchObject({ mode: 'freeze', warnings: [] });
});

test('a Redis that cannot save, or would load an outdated file, is not stopped', async () => {
  const db = await runDatabase('redis', 'stuck', 'redis:7.0', { command: ['--appendonly', 'yes'] });
  await rewindJson('snapshot', 'stuck');
  await db.query('CONFIG', 'SET', 'appendonly', 'no');
  await write(db, 1);
  const error = await refused('snapshot', 'stuck', '--mode', 'stop');
  expect(error).toMatchObject(losesData(/appendonly was changed/));
  await db.query(.../"(.*)"/.exec(error.hint)[1].split(' '));

  await until('the new file', async () => /aof_rewrite_in_progress:0/.test(await db.query('INFO')));
  await docker('exec', 'stuck', 'chmod', '555', '/data');
  expect(await refused('restore', 'stuck')).toMatchObject(losesData(/could not be saved/));
  await docker('exec', 'stuck', 'chmod', '755', '/data');
  await rewindJson('snapshot', 'stuck', '--mode', 'stop');
  expect(await db.numbers()).toEqual([1]);
});

test('a password that the shell fills in costs no stop', async () => {
  const db = await runDatabase('redis', 'expanded', 'redis:7.0', {
    env: [`KEY=${PASSWORD}`],
    command: ['sh', '-c', 'exec redis-server --protected-mode no --requirepass "${KEY:?unset}"'],
    login: WITH_PASSWORD,
  });
  await write(db, 1);
  expect((await rewindJson('snapshot', db.name)).mode).toBe('freeze');
});

test('a rollback that would have to drop acknowledged writes leaves both states', async () => {
  // It gets a password that Rewind cannot find only once the restored data is in place.
  const script = `#!/bin/bash
    [ -e /data/mark ] && set -- --requirepass "$(echo ${[...PASSWORD].reverse().join('')} | rev)"
    exec redis-server --save '' --protected-mode no "$@"`;
  const mounts = (name) => ['-v', `${name}:/data`];
  const db = await runDatabase('redis', 'turncoat', 'redis:7.0', {
    args: [...mounts('turncoat'), ...withFiles({ '/start': script })],
    command: ['/start'],
  });
  await write(db, 1);
  // The health check of a container that shares the data fails the restore, after the server is up.
  await docker(
    ...['run', '-d', '--name', 'watcher', ...mounts('turncoat'), '--network=none'],
    ...['--health-cmd', 'test ! -e /data/mark', 'debian:bookworm', 'sleep', 'inf'],
  );
  await docker('exec', 'watcher', 'touch', '/data/mark');
  await rewindJson('snapshot', 'watcher', 'marked');
  await docker('exec', 'watcher', 'rm', '/data/mark');
  await write(db, 2);

  const { message } = await rewindError('restore', 'watcher', 'marked', '--timeout', '2');
  expect(message).toMatch(/kept as an undo point, since turncoat cannot be stopped again/);
  const [point] = await rewindJson('list', 'watcher', '--all');
  expect(point.description).toBe('before restoring marked');
  await docker(
    'exec',
    'turncoat',
    'sh',
    '-c',
    `mkdir /run/secrets; echo ${PASSWORD} >/run/secrets/a`,
  );
  await rewindJson('undo', 'watcher');
  expect(await db.numbers()).toEqual([1, 2]);
});

test('any other program behind a shell gets the chance to write its files', async () => {
  const program = `$SIG{TERM} = sub { open my $file, ">", "/data/value"; print $file "saved"; exit }; system "printf x >>/tmp/starts"; sleep`;
  await docker(
    'run',
    '-d',
    '--name',
    'other',
    '--rm',
    '--network=none',
    '-v',
    '/data',
    'debian:bookworm',
    'sh',
    '-c',
    `perl -e '${program}'; true`,
  );
  const box = filesOf('other');
  const starts = (count) =>
    until(
      'its start',
      async () => (await docker('exec', 'other', 'cat', '/tmp/starts')).length === count,
    );
  await starts(1);
  await box.write('old');
  await rewindJson('snapshot', 'other');
  await rewindJson('restore', 'other');
  await starts(2);
  expect(await box.read()).toBe('old');
  await rewindJson('undo', 'other');
  expect(await box.read()).toBe('saved');
});

test('a snapshot of volumes that hold nothing says so', async () => {
  const box = await runFiles('hollow');
  expect((await rewindJson('snapshot', 'hollow')).warnings.join()).toMatch(
    /empty.*no data in \/data/,
  );
  await box.write('something');
  expect((await rewindJson('snapshot', 'hollow')).warnings).toEqual([]);
});
