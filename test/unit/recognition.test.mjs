import { describe, expect, test } from 'vitest';
import { Evidence, recognise } from '../../helper/daemon/engines/recognise';
import { withoutSecrets } from '../../helper/daemon/engines/redact';
import { BY_NAME_OR_ALIAS, DATABASES, ENGINES } from '../../helper/daemon/engines/registry';
import { bind, container, files, volume } from './support.mjs';

async function verdict(fields, paths) {
  const { engine, evidence } = await recognise(container(fields), files(paths));
  return `${engine.name} by ${Object.keys(Evidence)[evidence]}`;
}

test.each([
  ['docker-entrypoint.sh postgres -c fsync=off', 'postgres'],
  ['tini -- /usr/sbin/mariadbd', 'mysql'],
  ['mysqld_safe', 'mysql'],
  ['/entrypoint.sh mongod --replSet rs', 'mongodb'],
  ['dumb-init valkey-server', 'redis'],
  ['redis-stack-server', 'redis'],
])('the command %s is %s, whatever the image', async (command, engine) => {
  expect(await verdict({ command: command.split(' '), image: 'mongo' })).toBe(
    `${engine} by command`,
  );
});

test.each([
  ['postgres:18', 'postgres'],
  ['registry.test:5000/team/postgis@sha256:00', 'postgres'],
  ['timescale/timescaledb-ha:pg16', 'postgres'],
  ['percona/percona-server:8.0', 'mysql'],
  ['percona/percona-server-mongodb', 'mongodb'],
  ['valkey/valkey:9', 'redis'],
])('the image %s is %s', async (image, engine) => {
  expect(await verdict({ image })).toBe(`${engine} by image`);
});

test.each(['postgres-exporter', 'mongo-express', 'postgres/app'])(
  'the image %s is no database',
  async (image) => {
    expect(await verdict({ image })).toBe('generic by none');
  },
);

test.each([
  [['sleep', 'inf']],
  [['psql', '-h', 'db']],
  [['pg_dumpall']],
  [['mysql', '-e', 'DO 1']],
  [['mariadb-dump', 'app']],
  [['mongosh']],
  [['redis-cli', 'monitor']],
  [['sh', '-c', 'psql -U postgres -f seed.sql']],
])('%j in a database’s image is only a client', async (command) => {
  expect(await verdict({ image: 'postgres', command })).toBe('generic by none');
});

test.each([
  ['postgres', 'pg_ctl'],
  ['mariadb', 'mariadbd'],
  ['mongo', 'mongod'],
  ['redis', 'redis-server'],
  ['postgres', './start.sh'],
])('a shell in %s that goes on to run %s is the server', async (image, program) => {
  expect(await verdict({ image, command: ['bash', '-lx', program] })).toMatch(/by image$/);
});

test('a shell command that begins with a tool may still start the server', async () => {
  const command = ['sh', '-c', 'cat /dev/null && docker-entrypoint.sh postgres'];
  expect(await verdict({ image: 'postgres', command })).toBe('postgres by image');
});

test('a variable counts only with a mount at the data directory', async () => {
  const env = { PGDATA: '/pg/data' };
  expect(await verdict({ env, mounts: [volume('/pg')] })).toBe('postgres by image');
  expect(await verdict({ env, mounts: [volume('/uploads')] })).toBe('generic by none');
});

describe('by its files', () => {
  const postgresIn = (folder) => [`${folder}/PG_VERSION`, `${folder}/global/pg_control`];
  test.each([
    ['Postgres deep in a volume', volume, postgresIn('/v/a/b/c'), 'postgres by files'],
    ['Postgres too deep', volume, postgresIn('/v/a/b/c/d'), 'generic by none'],
    ['Postgres at the top of a bind mount', bind, postgresIn('/v'), 'postgres by files'],
    ['Postgres inside a mounted project', bind, postgresIn('/v/db'), 'generic by none'],
    ['half of Postgres’s markers', volume, ['/v/PG_VERSION'], 'generic by none'],
    ['MySQL', volume, ['/v/mysql.ibd'], 'mysql by files'],
    ['MongoDB', volume, ['/v/WiredTiger'], 'mongodb by files'],
    ['Redis', volume, ['/v/appendonlydir/a'], 'redis by files'],
  ])('%s', async (_, mount, paths, expected) => {
    expect(await verdict({ mounts: [mount('/v')] }, paths)).toBe(expected);
  });
});

test.each([
  ['MariaDB', 'mysql'],
  ['valkey', 'redis'],
  ['sqlite', 'generic'],
  ['none', 'generic'],
])('the label %s overrules the command', async (label, engine) => {
  const labels = { 'rewind.engine': label };
  expect(await verdict({ labels, command: ['postgres'] })).toBe(`${engine} by label`);
});

test('a label that names no engine is refused, with those that do', async () => {
  await expect(verdict({ labels: { 'rewind.engine': 'postgress' } })).rejects.toMatchObject({
    code: 'unsupportedSetup',
    hint: expect.stringMatching(/postgres, mysql, mongodb, redis, .*valkey/),
  });
});

test('no two engines share a name or an alias, and each database has markers', () => {
  expect(BY_NAME_OR_ALIAS.size).toBe(
    ENGINES.flatMap(({ name, aliases }) => [name, ...aliases]).length,
  );
  expect(DATABASES.filter(({ layout }) => layout.markers.length === 0)).toEqual([]);
});

test.each([
  [{ DB_PASSWORD: 'hunter2' }, 'login hunter2 failed', 'login *** failed'],
  [{ POSTGRES_PASSWORD: 'postgres' }, 'postgres is ready', 'postgres is ready'],
  [{ DB_NAME: 'hunter2' }, 'opened hunter2', 'opened hunter2'],
  [{}, 'GENERATED ROOT PASSWORD: abc\nnext', 'GENERATED ROOT PASSWORD: ***\nnext'],
])('with %j, the log %j is shown as %j', (env, log, shown) => {
  expect(withoutSecrets(log, { env })).toBe(shown);
});
