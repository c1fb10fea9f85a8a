// Restores into databases that are broken, or that the snapshot would break.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { deriveImage, filesOf, startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';

const dockerHost = useDockerHost();
const liveOf = (name) => `${dockerHost.dataRoot}/volumes/${name}-data/_data`;
const volumeOf = (name) => ['-v', `${name}-data:/var/lib/postgresql/data`];

async function seeded(name, args = []) {
  const db = await runPostgres(name, { args: [...volumeOf(name), ...args] });
  await db.query('CREATE TABLE t AS SELECT 1 AS n');
  return db;
}

test('a crash-looping database can be snapshotted and restored', async () => {
  const db = await seeded('looping', ['--restart', 'always']);
  await rewindJson('snapshot', 'looping', 'good');
  await docker('stop', 'looping');
  writeFileSync(`${liveOf('looping')}/global/pg_control`, 'ruined');
  await docker('start', 'looping');
  await until('the crash loop', async () => (await stateOf('looping')) === 'restarting');
  expect((await rewindJson('snapshot', 'looping', 'evidence')).warnings.join()).toContain(
    'not answering',
  );
  await rewindJson('restore', 'looping', 'good');
  expect(await db.column('SELECT n FROM t')).toEqual([1]);
});

test('a database whose files were all deleted under it can be restored', async () => {
  const db = await seeded('emptied');
  await rewindJson('snapshot', 'emptied');
  await docker('exec', 'emptied', 'sh', '-c', 'rm -r "$PGDATA"/*');
  await rewindJson('restore', 'emptied');
  expect(await db.column('SELECT n FROM t')).toEqual([1]);
});

test('a database that fails to start is rolled back, and its log is shown', async () => {
  const db = await seeded('fussy');
  const settings = `${liveOf('fussy')}/postgresql.auto.conf`;
  writeFileSync(settings, 'no_such_setting = 1');
  await rewindJson('snapshot', 'fussy', 'poisoned');
  writeFileSync(settings, '');
  await db.query('UPDATE t SET n = 2');
  const { code, stderr } = await rewind(['restore', 'fussy']);
  expect(code).toBe(1);
  expect(stderr).toMatch(/exited with code 1.*previous data is back[^]*no_such_setting/);
  expect(await db.column('SELECT n FROM t')).toEqual([2]);
  expect(await rewindJson('list', 'fussy', '--all')).toHaveLength(1);
});

test('a --rm container that fails to start is gone, but its data is not', async () => {
  const options = { args: ['--rm', '-v', 'doomed-extra:/extra'] };
  let db = await runPostgres('doomed', options);
  // This stands in for a Docker that is slow to delete the anonymous volume.
  await docker('create', '--name', 'holder', '--volumes-from', 'doomed', 'debian:bookworm', 'true');
  await docker(
    'exec',
    'doomed',
    'sh',
    '-c',
    'echo "no_such_setting = 1" >"$PGDATA/postgresql.auto.conf"',
  );
  await rewindJson('snapshot', 'doomed', 'poisoned');
  await docker('exec', 'doomed', 'sh', '-c', ': >"$PGDATA/postgresql.auto.conf"');
  await db.query('CREATE TABLE t AS SELECT 7 AS n');
  await filesOf('doomed').write('live', '/extra/value');
  expect((await rewindError('restore', 'doomed')).code).toBe('databaseFailed');
  await until('its removal', async () => (await docker('ps', '-aq', '-f', 'name=doomed')) === '');
  await docker('rm', '-v', 'holder');
  db = await runPostgres('doomed', options);
  await rewindJson('undo', 'doomed');
  expect(await db.column('SELECT n FROM t')).toEqual([7]);
  expect(await filesOf('doomed').read('/extra/value')).toBe('live');
});

test('an image that cannot open a snapshot is refused beforehand; one that only differs is warned of', async () => {
  await seeded('upgraded');
  await rewindJson('snapshot', 'upgraded', 'old');
  await docker('rm', '-f', 'upgraded');

  await runPostgres('upgraded', { image: 'postgres:18', args: [] });
  const started = await startedAt('upgraded');
  expect(await rewindError('restore', 'upgraded')).toMatchObject({
    code: 'incompatible',
    message: expect.stringMatching(/PostgreSQL 15.*PostgreSQL 18/),
    hint: expect.stringContaining('postgres:15'),
  });
  expect(await startedAt('upgraded')).toBe(started);
  await docker('rm', '-f', 'upgraded');

  const image = await deriveImage('pgvector/pgvector:pg15', 'postgres:15', 'ENV EXTRA=1');
  const db = await runPostgres('upgraded', { image, args: [] });
  expect((await rewindJson('restore', 'upgraded')).warnings.join()).toMatch(
    /another image \(postgres:15\)/,
  );
  expect(await db.column('SELECT n FROM t')).toEqual([1]);
  await docker('rm', '-f', 'upgraded');

  await runPostgres('upgraded', { args: ['-e', 'PGDATA=/var/lib/postgresql/data/pgdata'] });
  expect((await rewindError('restore', 'upgraded')).message).toContain(
    'looks in /var/lib/postgresql/data/pgdata',
  );
});
