import { mkdirSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { environmentFor } from '../../helper/client/redirect/environment';
import { findRoute } from '../../helper/client/redirect/routes';
import { redirectVariables } from '../../helper/client/redirect/variables';
import { settingsIn } from '../../helper/client/relay/mysql/session-state';
import { tempFolder } from './support.mjs';

const route = (engine, port, to, more) => ({
  ...{ owner: engine, engine, port, to, localPorts: [port], localNames: [], names: [] },
  ...more,
});
const POSTGRES = route('postgres', 5432, 41, { names: ['db', '172.18.0.2'] });
const ALL = [
  POSTGRES,
  route('mysql', 3306, 42),
  route('mongodb', 27017, 43),
  route('redis', 6379, 44),
];
const among = (routes) => (host, port) => findRoute(routes, host, port);
const CLIENTS = { PGHOST: '127.0.0.1', PGPORT: '41', MYSQL_TCP_PORT: '42' };
const redirected = (env, routes = ALL) => ({ ...env, ...redirectVariables(env, among(routes)) });

test.each([
  ...[
    'localhost',
    'LOCALHOST.',
    'app.localhost',
    '127.0.0.1',
    '127.1.2.3',
    '0.0.0.0',
    '::1',
    '[::1]',
  ],
  ...['::', '::ffff:127.0.0.1', 'host.docker.internal', hostname(), 'db', '172.18.0.2'],
])('%s is the parent, at its port alone', (host) => {
  expect([findRoute(ALL, host, 5432), findRoute(ALL, host, 5433)]).toEqual([POSTGRES, undefined]);
});

test('a container’s own port means nothing on this machine, nor a published one at its name', () => {
  const routes = [{ ...POSTGRES, localPorts: [15432] }];
  const found = [
    ['localhost', 5432],
    ['db', 15432],
    ['localhost', 15432],
    ['db', 5432],
  ];
  expect(found.map((each) => findRoute(routes, ...each)?.to)).toEqual([
    undefined,
    undefined,
    41,
    41,
  ]);
});

test.each([
  [
    'postgresql+asyncpg://app:p%40w@localhost/app_test?sslmode=disable&options=-c%20x%3D1',
    'postgresql+asyncpg://app:p%40w@127.0.0.1:41/app_test?sslmode=disable&options=-c%20x%3D1',
  ],
  ['postgres://localhost:5432@db:5432/a', 'postgres://localhost:5432@127.0.0.1:41/a'],
  ['postgres://u:p@ss@[::1]:5432', 'postgres://u:p@ss@127.0.0.1:41'],
  [
    'jdbc:postgresql://localhost/a?currentSchema=s',
    'jdbc:postgresql://127.0.0.1:41/a?currentSchema=s',
  ],
  ['postgres://app:pw@:5432/a', 'postgres://app:pw@127.0.0.1:41/a'],
  ['postgres://localhost?user=a@b', 'postgres://127.0.0.1:41?user=a@b'],
  [
    'Host=localhost:5432;Username=app;Password=p@ss',
    'Host=127.0.0.1:41;Username=app;Password=p@ss',
  ],
  [
    '{"a":{"host":"localhost"},"b":{"host":"far","port":5432},"c":{"host":"db","port":5432}}',
    '{"a":{"host":"localhost"},"b":{"host":"far","port":5432},"c":{"host":"127.0.0.1","port":41}}',
  ],
  ['ecto://u@localhost/a', 'ecto://u@127.0.0.1:41/a'],
  ['postgresql:///a?host=db&port=5432', 'postgresql:///a?host=127.0.0.1&port=41'],
  ['postgresql:///a?host=db', 'postgresql:///a?host=127.0.0.1&port=41'],
  ['host=localhost port=5432 dbname=a', 'host=127.0.0.1 port=41 dbname=a'],
  ["dbname=a host='localhost'", "dbname=a host='127.0.0.1' port=41"],
  ['Host=localhost;Port=5432;Username=u', 'Host=127.0.0.1;Port=41;Username=u'],
  ['{"host":"localhost","port":5432}', '{"host":"127.0.0.1","port":41}'],
  ['mysql:host=localhost;dbname=a', 'mysql:host=127.0.0.1;port=42;dbname=a'],
  ['u:p@tcp(localhost:3306)/a?parseTime=true', 'u:p@tcp(127.0.0.1:42)/a?parseTime=true'],
  ['u:p@tcp(localhost)/a', 'u:p@tcp(127.0.0.1:42)/a'],
  ['mysql+pymysql://u@localhost/a', 'mysql+pymysql://u@127.0.0.1:42/a'],
  ['mongodb://localhost/shop', 'mongodb://127.0.0.1:43/shop'],
  [
    'mongodb://far:27017,localhost:27017/?replicaSet=rs',
    'mongodb://far:27017,127.0.0.1:43/?replicaSet=rs',
  ],
  ['rediss://:pw@localhost/2', 'rediss://:pw@127.0.0.1:44/2'],
  ['localhost:6379,password=x', '127.0.0.1:44,password=x'],
])('%s keeps all but its host and port', (given, expected) => {
  expect(redirected({ X: given }).X).toBe(expected);
  expect(redirected({ X: expected }).X).toBe(expected);
});

test.each([
  ...['postgres://u@far.example:5432/a', 'postgres://localhost:5433/a', 'mongodb://far.example/a'],
  ...[
    'mongodb+srv://localhost/a',
    'http://localhost/5432',
    'sqlite://localhost/a',
    'mssql://localhost/a',
    'redis://:5432@far.example:1',
    'mydb:5432',
  ],
  ...['host=far.example port=5432 dbname=a', 'localhost', '5432', 'localhost:54321'],
])('%s stays', (value) => {
  expect(redirected({ X: value }).X).toBe(value);
});

test('another server that is given without a port is not asked at the fork’s', () => {
  expect(redirected({ X: 'postgres://far.example/a' }).X).toBe('postgres://far.example:5432/a');
  expect(redirected({ X: 'postgres://far.example/a' }, ALL.slice(1)).X).toBe(
    'postgres://far.example/a',
  );
});

test.each([
  [
    { DB_HOST: 'localhost', DB_PORT: '3306' },
    { DB_HOST: '127.0.0.1', DB_PORT: '42' },
  ],
  [{ POSTGRES_SERVER: 'db' }, { POSTGRES_SERVER: '127.0.0.1', POSTGRES_PORT: '41' }],
  [{ redis_host: 'localhost' }, { redis_host: '127.0.0.1', redis_port: '44' }],
  [
    { DB_HOST_TEST: 'db', DB_PORT_TEST: '5432' },
    { DB_HOST_TEST: '127.0.0.1', DB_PORT_TEST: '41' },
  ],
  [{ MONGO_PORT: '27017' }, { MONGO_PORT: '43' }],
  [{ DB_HOST: 'far.example', DB_PORT: '5432' }],
  [{ DB_HOST: 'localhost', DB_PORT: '5433' }],
  [{ INFLUXDB_HOST: 'localhost', OTEL_COLLECTOR_HOST: 'localhost', POSTGREST_HOST: 'localhost' }],
  [{ OLD_PG_HOST: 'far.example' }, { OLD_PG_HOST: 'far.example', OLD_PG_PORT: '5432' }],
  [{ SMTP_HOST: 'localhost', HOST: 'localhost', PORT: '3000' }],
])('the pair %j', (given, expected = given) => {
  expect(redirected(given)).toEqual({ ...expected, ...CLIENTS });
});

test.each([
  [{}, { PGHOST: '127.0.0.1', PGPORT: '41' }],
  [{ PGHOST: 'db' }, { PGHOST: '127.0.0.1', PGPORT: '41' }],
  [{ PGHOST: 'far.example' }],
  [{ PGHOST: 'far.example', PGPORT: '5432' }],
  [{ PGHOST: '/run/postgresql' }],
  [{ PGPORT: '5433' }],
])('libpq’s own variables: %j', (given, expected = given) => {
  expect(redirected(given, [POSTGRES])).toEqual(expected);
});

test('no login or database name is ever changed', () => {
  const text = fc
    .oneof(fc.string(), fc.constantFrom('localhost:5432', 'host=db', 'port=5432'))
    .map(encodeURIComponent);
  fc.assert(
    fc.property(text, text, text, (user, password, name) => {
      const url = (address) => `postgres://${user}:${password}@${address}/${name}`;
      expect(redirected({ X: url('localhost:5432') }).X).toBe(url('127.0.0.1:41'));
    }),
    { seed: 1 },
  );
});

describe('a command’s environment', () => {
  const OWN = 'postgresql://postgres:pw@127.0.0.1:41/postgres?sslmode=disable';
  const forks = (names, to = 41) => [
    { destinations: [{ route: { ...POSTGRES, to }, url: OWN.replace(':41', `:${to}`) }], names },
  ];
  function inProject(files, env = {}, names) {
    const cwd = tempFolder();
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true });
      writeFileSync(join(cwd, name), text);
    }
    return environmentFor(forks(names), env, cwd);
  }

  test.each([
    ['defines none', {}, OWN],
    ['has only a pair', { DB_HOST: 'localhost' }, OWN],
    [
      'has its own',
      { DATABASE_URL: 'postgres://app@localhost/t' },
      'postgres://app@127.0.0.1:41/t',
    ],
    ['leaves the host to libpq', { DATABASE_URL: 'postgres:///t' }, 'postgres:///t'],
    ['has one under another name', { PG_URL: 'postgres://localhost/t' }, undefined],
    ['has another server’s', { DATABASE_URL: 'postgres://far.example/t' }, OWN],
    [
      'has another server’s, with a driver',
      { DATABASE_URL: 'postgresql+asyncpg://far.example/t' },
      'postgresql+asyncpg://postgres:pw@127.0.0.1:41/postgres',
    ],
  ])('DATABASE_URL, where a project %s', (_, env, expected) => {
    expect(inProject({}, env).variables.DATABASE_URL).toBe(expected);
    const file = Object.entries(env)
      .map((pair) => pair.join('='))
      .join('\n');
    expect(inProject({ '.env': file }).variables.DATABASE_URL).toBe(expected);
  });

  test('a variable that is named gets a URL, and keeps its own if that leads to the parent', () => {
    const env = { A: 'postgres://app@db/t', B: 'postgres://far.example/t' };
    expect(inProject({}, env, ['A', 'B', 'C']).variables).toMatchObject({
      A: 'postgres://app@127.0.0.1:41/t',
      B: OWN,
      C: OWN,
    });
  });

  const LINES = [
    '# for Compose too',
    'export P=5432',
    'X="postgres://u:pa$word@localhost:${P}/t" # here',
  ];
  test.each([
    ['as it is', LINES.join('\n')],
    ['from Notepad', `\ufeff${LINES.join('\r\n')}\r\n`],
    ['from PowerShell', Buffer.from(`\ufeff${LINES.join('\r\n')}`, 'utf16le')],
  ])('a .env file counts, %s', (_, text) => {
    expect(inProject({ '.env': text }).variables.X).toBe('postgres://u:pa$word@127.0.0.1:41/t');
  });

  test('a variable that is set counts for more than a file, and an example for nothing', () => {
    const files = {
      '.env': 'X=postgres://localhost/t',
      '.env.example': 'Y=postgres://localhost/t',
    };
    const { X, Y } = inProject(files, { X: 'postgres://far.example:1/t' }).variables;
    expect([X, Y]).toEqual([undefined, undefined]);
  });

  test('where files disagree, the tests’ is a guess', () => {
    const { variables, redirect } = inProject({
      '.env': 'X=postgres://db/dev\nY=postgres://db/y',
      '.env.test': 'X=postgres://db/test',
      'config/test.env': 'DATABASE_URL=postgres://db/z',
    });
    expect(variables.Y).toBe('postgres://127.0.0.1:41/y');
    expect(redirect.guessed).toEqual({
      X: 'postgres://127.0.0.1:41/test',
      DATABASE_URL: 'postgres://127.0.0.1:41/z',
    });
  });

  test('but DATABASE_URL is never left to a file that leads to another server', () => {
    const { variables, redirect } = inProject({
      '.env': 'DATABASE_URL=postgres://staging.example/app',
      '.env.test': 'DATABASE_URL=postgres://db/test',
    });
    expect([variables.DATABASE_URL, redirect.guessed]).toEqual([
      'postgres://127.0.0.1:41/test',
      {},
    ]);
  });

  test('a worker’s fork takes the place of the command’s', () => {
    const env = { X: 'postgres://app@db/t', NODE_OPTIONS: '--no-warnings' };
    const outer = { ...env, ...inProject({}, env, ['Y']).variables };
    expect(environmentFor(forks(['Y'], 51), outer, tempFolder()).variables).toMatchObject({
      ...{ X: 'postgres://app@127.0.0.1:51/t', Y: OWN.replace(':41', ':51'), PGPORT: '51' },
      NODE_OPTIONS: expect.stringMatching(/^--require "[^"]+" --no-warnings$/),
    });
  });

  test.each([
    ['a literal', 'postgres://app@localhost/t', 'postgres://app@127.0.0.1:51/t'],
    ['one made from it', OWN.replace('postgres?', 't?'), OWN.replace('41/postgres', '51/t')],
  ])('a URL that is set over Rewind’s own is the project’s: %s', (_, DATABASE_URL, expected) => {
    const outer = { ...inProject({}).variables, DATABASE_URL };
    const { variables, redirect } = environmentFor(forks(undefined, 51), outer, tempFolder());
    expect([variables.DATABASE_URL, redirect.own]).toEqual([expected, {}]);
  });
});

test.each([
  ['/* app */ SET NAMES utf8mb4', ['SET NAMES utf8mb4']],
  ["SELECT ';set x'; USE `a;b`; -- c\nSET ROLE NONE;", ['USE `a;b`', 'SET ROLE NONE']],
  ['/*!40101 SET NAMES latin1 */', ['/*!40101 SET NAMES latin1 */']],
  ['UPDATE t\nSET n = 1', []],
  ['SET GLOBAL max_connections = 9; SET TRANSACTION READ ONLY', []],
  ["SET @@SESSION.GTID_NEXT= concat(@@server_uuid, ':9'); SET insert_id = 7", []],
  ['SET insert_id = 7, NAMES latin1', ['SET insert_id = 7, NAMES latin1']],
  ['CREATE PROCEDURE p() BEGIN SELECT 1; SET x = 1; END', []],
])('what %j sets of a MySQL session', (sql, expected) => {
  expect(settingsIn(sql)).toEqual(expected);
});
