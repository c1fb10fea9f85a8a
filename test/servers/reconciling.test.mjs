// Restores into a container that is set up differently from the one that took the snapshot.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { withFiles } from '../lab/containers.mjs';
import { docker, NO_SECCOMP } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { freshPort, postgresAt } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sh, until } from '../../scripts/shell.mjs';
import { refused, write } from './support.mjs';

const dockerHost = useDockerHost();

async function recreate(kind, name, image, options) {
  await docker('rm', '-fv', name).catch(() => undefined);
  return runDatabase(kind, name, image, options);
}
const redis = (name, ...command) =>
  recreate('redis', name, 'redis:7.0', { command, args: ['-v', `${name}${freshPort()}:/data`] });

test('a Redis dump is converted for a server with an append-only file, or another file name', async () => {
  let db = await redis('cache');
  await write(db, 1);
  const { id } = await rewindJson('snapshot', 'cache', 'dumped');
  const archive = `${scratchFolder('dump')}/dump.tar`;
  await sh('tar -cf "$1" -C "$2" dump.rdb', archive, `${dockerHost.store}/trees/${id}/0`);

  db = await redis('cache', '--dbfilename', 'own.rdb');
  await rewindJson('restore', 'cache', 'dumped');
  expect(await db.numbers()).toEqual([1]);

  // The variable overrides the file, as in Redis Stack.
  db = await recreate('redis', 'cache', 'redis:7.0', {
    env: ['REDIS_ARGS=--appendonly yes'],
    args: withFiles({
      '/c': 'appendonly no\nprotected-mode no',
      '/start': '#!/bin/sh\nexec redis-server /c $REDIS_ARGS',
    }),
    command: ['/start'],
  });
  await rewindJson('import', 'cache', archive, 'imported');
  for (const name of ['dumped', 'imported']) {
    await write(db, 2);
    await rewindJson('restore', 'cache', name);
    expect(await db.numbers()).toEqual([1]);
  }
  expect(await sh('ls "$1"', `${dockerHost.store}/trees/${id}/0`)).toBe('dump.rdb');
});

test('an append-only file that is outdated is passed over, and one that is not is never ignored', async () => {
  let db = await redis('logged', '--appendonly', 'yes', '--save', '');
  await write(db, 1);
  await rewindJson('snapshot', 'logged', 'both');
  await db.query('CONFIG', 'SET', 'appendonly', 'no');
  await write(db, 2);
  await rewindJson('snapshot', 'logged', 'outdated');

  db = await redis('logged', '--appendonly', 'yes', '--save', '');
  await rewindJson('restore', 'logged', 'outdated');
  expect(await db.numbers()).toEqual([1, 2]);
  await write(db, 3);
  await docker('stop', 'logged');
  await rewindJson('snapshot', 'logged', 'log only');

  db = await redis('logged');
  expect(await refused('restore', 'logged', 'log only')).toMatchObject({
    code: 'incompatible',
    hint: expect.stringContaining('--appendonly yes'),
  });
  await rewindJson('restore', 'logged', 'both');
  expect(await db.numbers()).toEqual([1]);
});

test.for(['mongo:5.0', 'mongo:8.0'])(
  'a replica set of %s takes on its new host name, and refuses another set',
  async (image, { skip }) => {
    skip(lacksImage(image));
    const name = image.replace(':', '-');
    const member = (set) =>
      recreate('mongodb', name, image, {
        env: [],
        command: ['--replSet', set],
        login: { auth: false },
      });
    let db = await member('rs0');
    const admin = (command) => db.query((app) => app.admin().command(command));
    await admin({ replSetInitiate: {} });
    await until('a primary', async () => (await admin({ hello: 1 })).isWritablePrimary);
    await write(db, 1);
    await rewindJson('snapshot', name);

    db = await member('rs0');
    expect((await rewindJson('restore', name)).warnings.join()).toMatch(/only member .* is now/);
    await write(db, 2);
    expect(await db.numbers()).toEqual([1, 2]);

    db = await member('other');
    expect((await refused('restore', name)).message).toMatch(/replica set "rs0".*"other"/);
  },
);

test.for(['mongo:5.0', 'mongo:8.0'])(
  'a member of %s that has been elected is not ready until it takes writes',
  async (image, { skip }) => {
    skip(lacksImage(image));
    const name = `elected-${image.replace(':', '-')}`;
    // It holds every start of the server between those two moments.
    const failPoint = 'hangBeforeRSTLOnDrainComplete';
    const parameters = ['enableTestCommands=1', `failpoint.${failPoint}={mode:"alwaysOn"}`];
    const db = await runDatabase('mongodb', name, image, {
      env: [],
      command: ['--replSet', 'rs', ...parameters.flatMap((each) => ['--setParameter', each])],
      login: { auth: false },
    });
    const admin = (command) => db.query((app) => app.admin().command(command));
    const elected = () =>
      until('an election', async () => {
        const { primary, isWritablePrimary } = await admin({ hello: 1 });
        return primary && !isWritablePrimary;
      });
    const letGo = () => admin({ configureFailPoint: failPoint, mode: 'off' });
    await admin({ replSetInitiate: {} });
    await elected().then(letGo);
    await until('a primary', async () => (await admin({ hello: 1 })).isWritablePrimary);
    await write(db, 1);
    await rewindJson('snapshot', name);

    let hasReturned = false;
    const restoring = rewindJson('restore', name).finally(() => (hasReturned = true));
    await elected();
    // Rewind asks with isMaster, and again only if the answer did not satisfy it. This one client
    // sends it too, once for each of its few connections.
    await db.query(async (app) => {
      const asked = async () => (await app.admin().serverStatus()).metrics.commands.isMaster.total;
      const before = await asked();
      await until('Rewind to ask on', async () => hasReturned || (await asked()) > before + 10);
    });
    expect(hasReturned).toBe(false);
    await letGo();
    expect((await restoring).readiness).toBe('answered');
    await write(db, 2);
    expect(await db.numbers()).toEqual([1, 2]);
  },
);

test('a restore warns that the snapshot has the old credentials', async () => {
  await runDatabase('postgres', 'rekeyed', 'postgres:15');
  await rewindJson('snapshot', 'rekeyed');
  expect((await rewindJson('restore', 'rekeyed')).warnings).toEqual([]);
  await docker('rm', '-fv', 'rekeyed');
  await docker(
    'run',
    '-d',
    '--name',
    'rekeyed',
    '--network=none',
    '-e',
    'POSTGRES_PASSWORD=new',
    'postgres:15',
  );
  expect((await rewindJson('restore', 'rekeyed')).warnings.join()).toContain(
    'has the old credentials',
  );
  expect((await rewindJson('undo', 'rekeyed')).warnings).toEqual([]);
});

test('a restore of a primary, or of its replica, names --project', async () => {
  const primary = await runDatabase('postgres', 'primary', 'postgres:15');
  const port = freshPort();
  const follow = `[ -d $PGDATA/base ] || pg_basebackup -h 127.0.0.1 -p ${primary.port} -D $PGDATA -R -c fast --no-sync; exec postgres -k /tmp -p ${port}`;
  await docker(
    'run',
    '-d',
    '--name',
    'replica',
    NO_SECCOMP,
    '--network=host',
    '--user=postgres',
    'postgres:15',
    'sh',
    '-c',
    follow,
  );
  await postgresAt(port).ready();
  await until('streaming', async () => (await primary.query('TABLE pg_stat_replication')).length);

  for (const name of ['primary', 'replica']) await rewindJson('snapshot', name);
  expect((await rewindJson('restore', 'replica')).warnings.join()).toMatch(
    /is a replica.*--project/,
  );
  await until('streaming', async () => (await primary.query('TABLE pg_stat_replication')).length);
  expect((await rewindJson('restore', 'primary')).warnings.join()).toMatch(
    /has a replica.*--project/,
  );
});

test('a snapshot whose data directory an older release guessed wrongly still restores', async () => {
  const db = await runDatabase('redis', 'guessed', 'redis:7.0', {
    args: withFiles({ '/etc/own': 'dir /data/own\nprotected-mode no' }),
    command: ['sh', '-c', 'mkdir -p own; exec redis-server /etc/own'],
  });
  await write(db, 1);
  const { id } = await rewindJson('snapshot', 'guessed');
  const folder = `${dockerHost.store}/manifests`;
  const path = `${folder}/${readdirSync(folder).find((file) => file.includes(id))}`;
  const manifest = JSON.parse(readFileSync(path, 'utf8'));
  expect(manifest.dataPath).toBe('/data/own');
  writeFileSync(path, JSON.stringify({ ...manifest, dataPath: '/data', setup: undefined }));
  await db.wreck();
  await rewindJson('restore', 'guessed');
  expect(await db.numbers()).toEqual([1]);
});
