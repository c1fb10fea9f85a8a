import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { composeProject } from '../lab/compose.mjs';
import { filesOf, startedAt } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { KINDS, openDatabase, startWriting, upTo } from '../lab/databases.mjs';
import { freshPort } from '../lab/postgres.mjs';
import { deletePart, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';

const dockerHost = useDockerHost();
const idle = {
  image: 'debian:bookworm',
  command: 'sleep inf',
  network_mode: 'host',
  stop_grace_period: '0s',
};

function service(kind, image, volume) {
  const port = freshPort();
  return {
    image,
    environment: KINDS[kind].env,
    ports: [`127.0.0.1:${port}:${KINDS[kind].port}`],
    volumes: [volume],
  };
}
const open = async (project, kind, name, { ports }) =>
  openDatabase(kind, Number(ports[0].split(':')[1]), await project.idOf(name));

test('snapshots outlive "down -v", and restore into the new containers', async () => {
  const db = service('postgres', 'postgres:15', 'data:/var/lib/postgresql/data');
  const project = composeProject('shop', { db }, ['data']);
  const here = (...args) => rewind(args, { cwd: project.folder });
  await project.compose('up', '-d');
  await (await open(project, 'postgres', 'db', db)).query('INSERT INTO log VALUES (1)');
  expect((await here('snapshot', 'db', 'seeded')).code).toBe(0);

  await project.compose('down', '-v');
  expect((await here('list', 'db')).stdout).toMatch(/shop\/db +seeded/);
  await project.compose('up', '-d');
  // At once, while the new database is still initialising.
  expect((await here('restore', 'db')).code).toBe(0);
  expect(await KINDS.postgres.open(Number(db.ports[0].split(':')[1])).numbers()).toEqual([1]);
});

test('a service’s name means the one in this folder’s project; elsewhere the candidates are listed', async () => {
  const [red, blue] = ['red', 'blue'].map((name) =>
    composeProject(name, { store: { ...idle, volumes: ['/data'] } }),
  );
  await Promise.all([red.compose('up', '-d'), blue.compose('up', '-d')]);
  mkdirSync(`${blue.folder}/src`);
  const ownerFrom = async (cwd) =>
    JSON.parse((await rewind(['store', '--json'], { cwd })).stdout).owner;
  expect([await ownerFrom(red.folder), await ownerFrom(`${blue.folder}/src`)]).toEqual([
    'red/store',
    'blue/store',
  ]);
  expect(await rewindError('snapshot', 'store')).toMatchObject({
    code: 'ambiguousTarget',
    message: expect.stringMatching(/(blue|red)\/store, (blue|red)\/store/),
  });

  // With red down, its folder must not reach blue's database.
  await red.compose('down');
  expect((await rewind(['snapshot', 'store'], { cwd: red.folder })).stderr).toContain(
    'say blue/store',
  );
});

test('a whole project is cut at one moment, and restored as one', async () => {
  const services = {
    // Its writer's commits stay in memory until something flushes them.
    pg: {
      ...service('postgres', 'postgres:15', 'pg:/var/lib/postgresql/data'),
      command: '-c wal_writer_delay=10s',
    },
    cache: service('redis', 'redis:7.0', 'cache:/data'),
    maria: service('mysql', 'mariadb:10.11', 'maria:/var/lib/mysql'),
    web: { ...idle, volumes: ['/node_modules'] },
    seed: { image: 'postgres:15', command: 'psql -U postgres --version', network_mode: 'none' },
  };
  const project = composeProject('stack', services, ['pg', 'cache', 'maria']);
  await project.compose('up', '-d');
  const databases = [
    await open(project, 'mysql', 'maria', services.maria),
    await open(project, 'redis', 'cache', services.cache),
    await open(project, 'postgres', 'pg', services.pg),
  ];
  const counts = () => Promise.all(databases.map(async (each) => (await each.numbers()).length));
  const webStarted = await startedAt(await project.idOf('web'));

  const writing = await startWriting(...databases);
  const before = writing.acknowledged;
  const taken = JSON.parse(
    (await rewind(['snapshot', '--project', '.', 'all', '--json'], { cwd: project.folder })).stdout,
  );
  await writing.stop();
  expect(writing.cutOff).toBe(false);
  expect(taken.snapshots.map(({ service }) => service).sort()).toEqual(['cache', 'maria', 'pg']);
  const latest = await counts();

  await rewindJson('restore', '--project', 'stack', 'all');
  const [first, second, last] = await counts();
  expect(last).toBeGreaterThanOrEqual(before);
  // Each number went to the databases in this order, so one moment has them at most one apart.
  expect(
    [first - second, second - last, first - last].every((gap) => gap === 0 || gap === 1),
    `${[first, second, last]}`,
  ).toBe(true);
  expect(await databases[2].numbers()).toEqual(upTo(last));
  for (const database of databases) expect(await database.check()).toBe('ok');
  expect(await startedAt(await project.idOf('web'))).toBe(webStarted);

  await rewindJson('undo', '--project', 'stack');
  expect(await counts()).toEqual(latest);
  await rewindJson('rename', '--project', 'stack', 'all', 'every');
  await deletePart(dockerHost, (await rewindJson('list', 'stack/cache'))[0]);
  expect((await rewindError('restore', '--project', 'stack', 'every')).message).toContain(
    'stack/cache has no such snapshot',
  );
  expect(await rewindJson('delete', '--project', 'stack', 'every')).toHaveLength(2);
});

test('of two Postgres servers that acknowledge from memory, one is shut down for the cut', async () => {
  const [a, b] = ['a', 'b'].map((name) => ({
    ...service('postgres', 'postgres:15', `${name}-data:/var/lib/postgresql/data`),
    command: '-c wal_writer_delay=10s',
  }));
  const project = composeProject('twins', { a, b }, ['a-data', 'b-data']);
  await project.compose('up', '-d');
  const databases = [
    await open(project, 'postgres', 'a', a),
    await open(project, 'postgres', 'b', b),
  ];
  expect((await rewindJson('snapshot', '--project', 'twins')).mode).toBe('freeze');

  for (const each of databases)
    await each.query('ALTER ROLE postgres SET synchronous_commit = off');
  const writing = await startWriting(...databases);
  const { stopReason } = await rewindJson('snapshot', '--project', 'twins');
  await writing.stop();
  expect(stopReason).toMatch(
    /^The server in \S+ was shut down in place because it acknowledges commits before writing them.$/,
  );
  await rewindJson('restore', '--project', 'twins');
  const [first, second] = await Promise.all(databases.map((each) => each.numbers()));
  expect([0, 1]).toContain(first.length - second.length);
  expect(second.length).toBeGreaterThanOrEqual(writing.acknowledged - 1);
});

test('an application that needs its database is started after it', async () => {
  const pg = service('postgres', 'postgres:15', 'pg:/var/lib/postgresql/data');
  const command = ['sh', '-c', '/usr/lib/postgresql/15/bin/pg_isready -h pg && exec sleep inf'];
  const app = { image: idle.image, command, stop_grace_period: '0s', volumes: ['uploads:/data'] };
  const project = composeProject('ordered', { pg, app }, ['pg', 'uploads']);
  await project.compose('up', '-d', 'pg');
  await open(project, 'postgres', 'pg', pg);
  await project.compose('up', '-d');
  await rewindJson('snapshot', '--project', 'ordered');
  await rewindJson('restore', '--project', 'ordered');
  await expect
    .poll(() => project.idOf('app').then((id) => docker('top', id)))
    .toMatch(/\d +sleep inf/);
});

test('when one database of a project fails to start, all are rolled back', async () => {
  const services = {
    pg: service('postgres', 'postgres:15', 'pg:/var/lib/postgresql/data'),
    files: { ...idle, volumes: ['files:/data'] },
  };
  const project = composeProject('pair', services, ['pg', 'files']);
  await project.compose('up', '-d');
  const db = await open(project, 'postgres', 'pg', services.pg);
  const files = filesOf(await project.idOf('files'));
  const settings = `${dockerHost.dataRoot}/volumes/pair_pg/_data/postgresql.auto.conf`;
  writeFileSync(settings, 'no_such_setting = 1');
  await files.write('saved');
  await rewindJson('snapshot', '--project', 'pair');
  writeFileSync(settings, '');
  await files.write('live');
  await db.query('INSERT INTO log VALUES (1)');

  expect((await rewindError('restore', '--project', 'pair')).code).toBe('databaseFailed');
  expect([await files.read(), await db.numbers()]).toEqual(['live', [1]]);
  // The service that did come up may have taken writes, so its tree is kept.
  expect(await rewindJson('list', 'pair/files')).toContainEqual(
    expect.objectContaining({ kind: 'automatic' }),
  );
  expect(await docker('ps', '-q', '-f', 'label=com.docker.compose.project=pair')).toMatch(
    /^\w+\n\w+$/,
  );
});
