// Whichever way a reset takes, a fork of MySQL or MariaDB is afterwards what a new one would be.
import { once } from 'node:events';
import fc from 'fast-check';
import mysql from 'mysql2/promise';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { buildSeries, series } from '../lab/series.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { api, createFork, leaseFork } from './support.mjs';

useDockerHost({}, { keepContainers: true });
beforeAll(buildSeries);
const IMAGES = series ? [series] : ['mysql:8.4', 'mariadb:10.11'];

const seed = Number(process.env.REWIND_TEST_SEED ?? 31);
const scale = Number(process.env.REWIND_TEST_COMBINATIONS ?? 1);
const FILES = /^(restart|spare)$/;
const GTID = '123e4567-e89b-12d3-a456-426655440000:1';
const ODD = "`a``b'; -- ü?`";

const numbers = (count) =>
  `(SELECT a.n + 10 * b.n + 100 * c.n + 1000 * d.n + 10000 * e.n AS n
    FROM digits a, digits b, digits c, digits d, digits e HAVING n < ${count} ORDER BY n) numbers`;

// MariaDB runs the comments that begin with M!, and MySQL those with its version.
const withVectors = (item) => `/*!90000 , ${item} */ /*M!110700 , ${item} */`;
const SCHEMA = [
  "SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = '+05:00'",
  'CREATE TABLE digits (n int); INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)',
  `CREATE TABLE users (id int AUTO_INCREMENT PRIMARY KEY, name varchar(40) UNIQUE, secret int INVISIBLE,
    seen timestamp(6) NOT NULL DEFAULT current_timestamp(6) ON UPDATE current_timestamp(6))`,
  `CREATE TABLE orders (id bigint AUTO_INCREMENT PRIMARY KEY, owner int, total int, KEY (total),
    twice int AS (total * 2) STORED, half int AS (total DIV 2) VIRTUAL,
    FOREIGN KEY (owner) REFERENCES users (id) ON DELETE CASCADE ON UPDATE CASCADE)`,
  `CREATE DATABASE other; CREATE TABLE other.items (\`order\` bigint, n int,
    FOREIGN KEY (\`order\`) REFERENCES app.orders (id) ON DELETE SET NULL)`,
  `CREATE TABLE profiles (id int PRIMARY KEY, FOREIGN KEY (id) REFERENCES users (id) ON DELETE CASCADE ON UPDATE CASCADE);
    CREATE TABLE photos (id int, FOREIGN KEY (id) REFERENCES profiles (id) ON DELETE CASCADE ON UPDATE CASCADE)`,
  `CREATE TABLE ${ODD} (${ODD} varchar(20), n int, KEY (n))`,
  'CREATE TABLE fresh (id int AUTO_INCREMENT PRIMARY KEY)',
  `CREATE TABLE days (id int AUTO_INCREMENT, day int, PRIMARY KEY (id, day))
    PARTITION BY RANGE (day) (PARTITION early VALUES LESS THAN (50), PARTITION late VALUES LESS THAN MAXVALUE)`,
  `CREATE TABLE kinds (id int AUTO_INCREMENT PRIMARY KEY, f float, d double, fixed float(7, 2), de decimal(65, 30),
    big bigint unsigned, z int(5) zerofill, b bit(64), e enum('', '2', '1'), s set('a', 'b'), y year, da date,
    dt datetime(6), ts timestamp(3) NULL, ti time(2), l varchar(9) CHARSET latin1, u char(9) CHARSET utf16,
    t text CHARSET utf8mb4, bi binary(4), bl longblob, j json, g geometry /*M! , ip inet6, uu uuid */
    ${withVectors('v vector(2)')})`,
  `INSERT INTO kinds VALUES
    (0, 1.2345678, 0.1e0 + 0.2e0, 12.34, 1 / 3, 18446744073709551615, 7, ~0, 'wrong', 'b,a', '0000', '0000-00-00',
      '2020-02-31 01:02:03.456789', '2021-03-28 02:30:00.5', '-838:59:59', 'é ', '😀', '😀\\0''\\\\', x'00ff', x'80fe',
      '{"b": [1, 2.5, 1e100, null, "é"], "a": 18446744073709551615}', ST_GeomFromText('POINT(1 2)', 4326)
      /*M! , '::1', '123e4567-e89b-12d3-a456-426655440000' */ ${withVectors("x'cdcc8c3f01000080'")}),
    (5, -3.4028234e38, -0e0, 0, 0, 0, 0, 0, '', '', 2155, '9999-12-31', 0, 0, 0, '', '', '', '', '', 'null',
      ST_GeomFromText('LINESTRING(0 0, 0.1 1e-300)') /*M! , NULL, NULL */ ${withVectors('NULL')});
    INSERT INTO kinds (id, f, d, e) VALUES (6, 1e-45, 4.9e-324, '1')`,
  `INSERT INTO users (id, name, secret) SELECT n, left(sha2(n, 224), 32), n FROM ${numbers(40)}`,
  `INSERT INTO orders (id, owner, total) SELECT n + 1, n % 30, n * 37 % 11 FROM ${numbers(100)}`,
  `INSERT INTO other.items SELECT 1 + n * 7 % 100, n FROM ${numbers(100)}`,
  'INSERT INTO profiles SELECT id FROM users; INSERT INTO photos SELECT id FROM users ORDER BY name',
  `INSERT INTO ${ODD} SELECT n * 13 % 17, n % 3 FROM ${numbers(30)}; DELETE FROM ${ODD} LIMIT 3`,
  `INSERT INTO days (day) SELECT n FROM ${numbers(99)}`,
  'CREATE VIEW cheap AS SELECT id, total FROM orders WHERE total < 5',
  `CREATE TRIGGER second AFTER INSERT ON orders FOR EACH ROW INSERT INTO ${ODD} VALUES ('é😀', NEW.total)`,
  `SET sql_mode = 'ANSI_QUOTES', NAMES latin1; CREATE TRIGGER first AFTER INSERT ON orders FOR EACH ROW PRECEDES second
    BEGIN INSERT INTO "days" (day) VALUES (1); DO 0; END; SET sql_mode = DEFAULT, NAMES utf8mb4`,
  `CREATE TRIGGER gone BEFORE DELETE ON orders FOR EACH ROW INSERT INTO ${ODD} VALUES ('gone', 0)`,
  'CREATE TRIGGER kept BEFORE UPDATE ON orders FOR EACH ROW SET NEW.total = NEW.total + 1',
  'CREATE FUNCTION happen(n int) RETURNS int DETERMINISTIC BEGIN INSERT INTO days (day) VALUES (n); RETURN n; END',
  'CREATE FUNCTION remember() RETURNS int DETERMINISTIC BEGIN SET @left = 1; RETURN 1; END',
  'CREATE PROCEDURE migrate() CREATE TABLE IF NOT EXISTS migrated (n int)',
  'CREATE PROCEDURE loosen() SET foreign_key_checks = 0',
  'CREATE EVENT yearly ON SCHEDULE EVERY 1 YEAR STARTS now() + INTERVAL 1 YEAR DO DELETE FROM users',
  'CREATE USER reader; CREATE ROLE auditor',
  '/*M! CREATE SEQUENCE tickets */',
  // No refill of these is exact, or cheap.
  '/*M! CREATE TABLE history (n int) WITH SYSTEM VERSIONING */',
  'CREATE TABLE cache (n int) ENGINE=MEMORY',
  "CREATE TABLE posts (body text, FULLTEXT (body)); INSERT INTO posts VALUES ('words')",
  `CREATE TABLE large (id int AUTO_INCREMENT PRIMARY KEY); INSERT INTO large SELECT n + 1 FROM ${numbers(20_001)}`,
  `CREATE TABLE prices (j json); INSERT INTO prices VALUES (json_object('price', 1.5))`,
  '/*M!110700 CREATE TABLE nearby (v vector(1) NOT NULL, VECTOR INDEX (v)) */',
];

const LIST_ALL = 'SELECT * FROM information_schema.tables';
const READS = [
  () => 'SELECT * FROM users JOIN orders ON owner = users.id',
  () => `SELECT * FROM large LIMIT 9; SHOW TABLE STATUS; ${LIST_ALL}`,
  (n) => `BEGIN; SELECT * FROM users WHERE id = ${n} FOR UPDATE; COMMIT`,
];
const WRITES = [
  (n) => `INSERT INTO users (name) VALUES ('new ${n}')`,
  (n) => `INSERT INTO users (name) VALUES (left(sha2(${n}, 224), 32))`,
  (n) => `DELETE FROM users WHERE id = ${n}`,
  (n) => `UPDATE users SET id = id + 1000 WHERE id = ${n}`,
  (n) => `REPLACE INTO users (id, name) VALUES (${n}, 'replaced ${n}')`,
  (n) => `INSERT INTO orders (owner, total) SELECT id, ${n} FROM users LIMIT 5`,
  (n) => `DELETE orders, other.items FROM orders JOIN other.items ON \`order\` = id WHERE n = ${n}`,
  (n) => `UPDATE cheap SET total = ${n}`,
  (n) => `SELECT happen(${n * 3})`,
  (n) => `DELETE FROM ${ODD} LIMIT ${n}; INSERT INTO ${ODD} VALUES ('last', 1)`,
  (n) => `DELETE FROM kinds WHERE id < ${n}; INSERT INTO kinds () VALUES ()`,
  () => 'BEGIN; INSERT INTO fresh VALUES (), (); ROLLBACK',
  (n) => `PREPARE p FROM 'DELETE FROM photos LIMIT ${n + 1}'; EXECUTE p; FLUSH STATUS`,
  () => 'DO 0 /*M! + nextval(tickets) */',
];
const OTHERS = [
  () => 'TRUNCATE photos',
  (n) => `ALTER TABLE users ADD extra${n} int; FLUSH STATUS`,
  (n) => `ALTER TABLE fresh AUTO_INCREMENT = ${n + 2}`,
  () => 'CALL migrate()',
  () => "PREPARE p FROM 'DROP TRIGGER gone'; EXECUTE p",
  (n) => `CREATE USER u${n}; CREATE ROLE r${n}`,
  () => "ALTER USER reader IDENTIFIED BY 'changed'",
  (n) => `SET GLOBAL max_connections = ${200 + n}`,
];

async function connect({ url }, options) {
  const connection = await mysql.createConnection({
    ...{ uri: url, multipleStatements: true, rowsAsArray: true, dateStrings: true },
    ...{ supportBigNumbers: true, jsonStrings: true, ...options },
  });
  onTestFinished(() => connection.destroy());
  const rows = async (sql) => (await connection.query(sql))[0];
  return Object.assign(connection, { rows, column: async (sql) => (await rows(sql)).flat() });
}

const name = (...parts) => parts.map((part) => mysql.escapeId(part, true)).join('.');

/** All that a test can read. Rows are in the order in which they come, and floats are not printed. */
async function dump(client) {
  const MINE = "NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')";
  const found = {};
  const read = async (sql, how = 'query') => (found[sql] = (await client[how](sql))[0]);
  await read('SHOW DATABASES');
  const tables =
    await read(`SELECT table_schema, table_name, auto_increment FROM information_schema.tables
    WHERE table_schema ${MINE} ORDER BY 1, 2`);
  for (const [schema, table] of tables) {
    await read(`SHOW CREATE TABLE ${name(schema, table)}`);
    if (table === 'large') await read('CHECKSUM TABLE large');
    else await read(`SELECT * FROM ${name(schema, table)}`, 'execute');
  }
  for (const sql of [
    'SELECT secret FROM users',
    `SELECT * FROM ${ODD} FORCE INDEX (n) WHERE n = 1`,
    'SELECT id FROM orders WHERE total = 3',
    `SELECT e + 0, hex(g), hex(u), hex(l), json_type(j) ${withVectors('hex(v)')} FROM kinds`,
    "SELECT json_type(json_extract(j, '$.price')) FROM prices",
    `SELECT * FROM information_schema.triggers WHERE trigger_schema ${MINE} ORDER BY trigger_name`,
    'SHOW TRIGGERS',
    'SELECT event_name, last_executed FROM information_schema.events',
    'SELECT user, host, hex(authentication_string) FROM mysql.user ORDER BY 1, 2',
    'SELECT * FROM mysql.db',
    'SELECT @@max_connections, @@foreign_key_checks, @left, is_used_lock("held")',
  ])
    await read(sql);
  return found;
}

/** What the next test's own writes give. */
async function nextIds(client) {
  const ids = [];
  for (const table of ['users', 'orders (total)', 'fresh', 'days (day)', 'kinds']) {
    const values = table.includes('(') ? '(1)' : '()';
    ids.push((await client.rows(`INSERT INTO ${table} VALUES ${values}`)).insertId);
  }
  return [ids, await client.rows(`SELECT *, 0 /*M! + nextval(tickets) */ FROM ${ODD}`)];
}

const idOf = async (client) => (await client.column('SELECT connection_id()'))[0];

for (const image of IMAGES)
  describe.skipIf(lacksImage(image))(image, () => {
    const [parent] = image.split(':');
    const isMariadb = parent === 'mariadb';
    let fork, fresh;

    beforeAll(async () => {
      const database = await runDatabase('mysql', parent, image);
      const { config } = await database.connect().then((each) => each.end().then(() => each));
      const client = await mysql.createConnection({
        ...{ host: config.host, port: config.port, user: 'root', password: PASSWORD },
        ...{ database: 'app', multipleStatements: true },
      });
      for (const sql of SCHEMA) await client.query(sql);
      await rewindJson('snapshot', parent, 'seeded');
      await client.query('CREATE TABLE old (n int) ENGINE=MyISAM; INSERT INTO old VALUES (1), (2)');
      await client.end();
      await rewindJson('snapshot', parent, 'myisam');
      await docker('stop', parent);
      fork = await api.fork(parent, 'seeded');
    });
    afterAll(() => fork?.close());

    /** A client of the fork, which is as new. The first one reads what that means. */
    async function begin() {
      if (fresh) await fork.reset();
      const client = await connect(fork);
      if (fresh) return client;
      fresh = { dump: await dump(client), ids: await nextIds(client) };
      return begin();
    }

    async function expectFresh(client) {
      expect(await dump(client)).toEqual(fresh.dump);
      expect(await nextIds(client)).toEqual(fresh.ids);
    }

    test('after random work, it is like a new fork', { timeout: 900_000 * scale }, async () => {
      const client = await begin();
      const other = await connect(fork);
      const steps = (kinds, maxLength) =>
        fc.array(
          fc.tuple(fc.constantFrom(...kinds), fc.nat(39)).map(([step, n]) => step(n)),
          { minLength: 1, maxLength },
        );
      const sample = (work, runs) => {
        const step = fc.constantFrom(...WRITES.slice(0, 9)).map((each) => each(7));
        const leftOpen = fc.option(step, { freq: 2, nil: undefined });
        return fc.sample(fc.record({ work, leftOpen }), {
          seed,
          numRuns: runs * scale,
          unbiased: true,
        });
      };
      const mixed = fc.tuple(steps(WRITES, 3), steps(OTHERS, 1)).map((each) => each.flat());
      const writing = sample(steps([...READS, ...WRITES], 5), 8);
      const reading = sample(steps(READS, 2), 3).map(({ work }) => ({ work }));
      const ways = new Set();
      for (const { work, leftOpen } of [
        ...writing,
        ...sample(mixed, 3),
        ...reading,
        ...sample(steps(WRITES, 8), 8),
      ]) {
        const story = `${work.join('\n')}\nleft open: ${leftOpen}`;
        // A statement that fails is work too.
        for (const sql of work)
          await client
            .query(sql)
            .catch((error) => expect(error.sqlState).toMatch(/^(23|42S21|HY)/));
        if (leftOpen) await other.query(`BEGIN; ${leftOpen}`).catch(() => {});
        const id = await idOf(client);
        const { strategy, reason } = await fork.reset();
        ways.add(strategy.replace(FILES, 'files'));
        if (!FILES.test(strategy) && !leftOpen && !/EXECUTE/.test(story))
          expect(await idOf(client), story).toBe(id);
        const isInDoubt = story.includes(LIST_ALL) && reason?.includes('settings of its');
        if (FILES.test(strategy) && !isInDoubt)
          expect(reason, story).toMatch(/not about rows|global variable/);
        await other.query('ROLLBACK');
        expect(await dump(client), story).toEqual(fresh.dump);
        expect(await nextIds(client), story).toEqual(fresh.ids);
        expect((await fork.reset()).strategy).toBe('rows');
      }
      expect([...ways].sort()).toEqual(['files', 'none', 'rows']);
    });

    test('each kind of write is taken back in the running server', async () => {
      const client = await begin();
      for (const sql of WRITES.slice(0, isMariadb ? undefined : -1).map((step) => step(7))) {
        await client.query(sql).catch(({ code }) => expect(code).toBe('ER_DUP_ENTRY'));
        expect(await fork.reset(), sql).toMatchObject({ strategy: 'rows' });
        expect(await dump(client), sql).toEqual(fresh.dump);
        expect(await fork.reset(), sql).toMatchObject({ strategy: 'none', interrupted: false });
      }
    });

    test.each([LIST_ALL, 'FLUSH TABLES'])(
      'resets stay quick after a test that wrote nothing, and ran %s',
      async (sql) => {
        const client = await begin();
        await client.query(`SET @a = 1; ${sql}`);
        expect(await fork.reset()).toMatchObject({ strategy: 'none' });
        await client.query("SELECT * FROM information_schema.columns WHERE table_schema = 'app'");
        await client.query('DELETE FROM photos');
        expect(await fork.reset()).toMatchObject({ strategy: 'rows' });
        await expectFresh(client);
      },
    );

    const TRACKER =
      "SELECT processlist_id FROM performance_schema.threads WHERE instrumented = 'NO'";
    const unseen = (table) =>
      ['NO', 'YES']
        .map((value) => `UPDATE performance_schema.${table} SET enabled = '${value}'`)
        .join('; DELETE FROM photos; ');
    const instrumented = (value) =>
      `UPDATE performance_schema.threads SET instrumented = '${value}' WHERE processlist_id = connection_id()`;
    test.each(
      [
        ['MEMORY', 'INSERT INTO cache VALUES (1)'],
        ['fulltext index', 'DELETE FROM posts'],
        ['too large', 'BEGIN; INSERT INTO large VALUES (); ROLLBACK'],
        ['CREATE TABLE', 'CALL migrate(); FLUSH STATUS'],
        ['XA ', "XA START 'x'; DELETE FROM photos; XA END 'x'; XA PREPARE 'x'"],
        ['`mysql`.`db`', 'DELETE FROM mysql.db; INSERT INTO mysql.db (user) VALUES ("reader")'],
        ['wrote to a file', 'SELECT 1 INTO OUTFILE "/tmp/out"', isMariadb],
        [
          'TRUNCATE',
          'DELETE FROM photos; TRUNCATE performance_schema.table_io_waits_summary_by_table',
        ],
        ['settings of its', unseen('setup_instruments')],
        ['settings of its', unseen('setup_consumers')],
        ['settings of its', unseen('setup_objects')],
        ['settings of its', `${unseen('setup_consumers')}; ${LIST_ALL}`],
        ['table cache', `${unseen('setup_instruments')}; FLUSH TABLES`],
        ['system table', `${instrumented('NO')}; DELETE FROM photos; ${instrumented('YES')}`],
        [
          'settings of its',
          "UPDATE performance_schema.setup_objects SET enabled = 'NO'; DELETE FROM photos",
        ],
        [
          'could not be put back',
          `DELETE FROM photos; SET @kill = concat('KILL ', (${TRACKER})); PREPARE p FROM @kill; EXECUTE p`,
        ],
        ['global variable', 'SET PERSIST_ONLY max_connections = 99', !isMariadb],
        ['global variable', `SET GLOBAL gtid_purged = '+${GTID}'`, !isMariadb],
        ['system table', "SET PASSWORD FOR reader = password('changed')", isMariadb],
        ['system versioned', 'INSERT INTO history VALUES (1)', isMariadb],
        ['vector index', "INSERT INTO nearby VALUES (x'0000803f')", image.startsWith('mariadb:11')],
        ['not give back exactly', 'DELETE FROM prices', !isMariadb],
        ['CREATE TABLE', 'CREATE TEMPORARY TABLE users (n int)', !isMariadb],
      ].filter(([, , applies = true]) => applies),
    )('the files are reset, because of "%s", after %s', async (reason, sql) => {
      const client = await begin();
      await client.query(sql);
      expect(await fork.reset()).toMatchObject({
        strategy: expect.stringMatching(FILES),
        reason: expect.stringContaining(reason),
      });
      await client.query('ROLLBACK');
      await expectFresh(client);
    });

    test.each([
      "DO get_lock('held', 0)",
      'LOCK TABLES cache READ',
      'HANDLER users OPEN',
      'BEGIN',
      'SELECT remember()',
      'CALL loosen()',
      ...(isMariadb ? ['CREATE TEMPORARY TABLE users (n int)'] : []),
    ])('a session is ended after %s', async (sql) => {
      const client = await begin();
      await client.query(sql);
      expect(await fork.reset()).toMatchObject({ strategy: 'none', interrupted: true });
      await client.query('ROLLBACK');
      expect(await dump(client)).toEqual(fresh.dump);
      expect(await fork.reset()).toMatchObject({ strategy: 'none', interrupted: false });
    });

    if (image.startsWith('mysql:9'))
      test.each([
        ['another server’s', `'${GTID}'`],
        ['the server’s own', "concat(@@server_uuid, ':1000000')"],
      ])('a GTID that a client has set, with %s id, is free again', async (_, gtid) => {
        const client = await begin();
        for (const sql of [
          `SET gtid_next = ${gtid}`,
          'BEGIN',
          'COMMIT',
          'SET gtid_next = AUTOMATIC',
        ])
          await client.query(sql);
        expect((await fork.reset()).reason).toContain('global variable');
        expect(await client.column(`SELECT gtid_subset(${gtid}, @@gtid_executed)`)).toEqual([0]);
      });

    test('a query whose client has gone does not write after the reset', async () => {
      const client = await begin();
      const gone = await connect(fork);
      await client.query("DO get_lock('gate', 0)");
      gone.query("DELETE FROM photos WHERE get_lock('gate', 1000)").catch(() => {});
      const WAITING = "SELECT id FROM information_schema.processlist WHERE info LIKE 'DELETE%'";
      await expect.poll(() => client.column(WAITING)).toHaveLength(1);
      gone.destroy();
      expect((await fork.reset()).strategy).not.toMatch(FILES);
      expect(await client.column(WAITING)).toEqual([]);
      await expectFresh(client);
    });

    describe('marks', () => {
      async function marked() {
        const own = await createFork(parent, 'seeded');
        const run = async (sql) => {
          const client = await connect(own);
          // The driver does not wait for the server, and a fork that is marked in use is reset by its files.
          const closed = once(client.connection.stream, 'close');
          return client.rows(sql).finally(() => client.end().then(() => closed));
        };
        return {
          run,
          mark: async () => (await ask('markFork', { fork: own.id })).marked,
          async reset(keep) {
            const { strategy } = await ask('resetFork', { fork: own.id, keep });
            const client = await connect(own);
            const state = { dump: await dump(client), ids: await nextIds(client) };
            await client.end();
            return [strategy.replace(FILES, 'files'), state];
          },
        };
      }

      test('what hooks wrote stays, by either way, until the mark is dropped', async () => {
        await begin();
        const { run, mark, reset } = await marked();
        await run('SELECT * FROM users');
        expect(await mark()).toBe(false);
        // Each of these leaves the server's counter ahead of the one in its files.
        await run(`DELETE FROM users WHERE id = 3; INSERT INTO fresh SELECT NULL FROM digits;
          DO 0 /*M! + nextval(tickets) */`);
        expect(await mark()).toBe(true);
        const [way, state] = await reset(1);
        expect([way, state.dump['SELECT * FROM `app`.`fresh`'].length]).toEqual(['none', 10]);
        await run('DELETE FROM fresh; DELETE FROM users');
        expect(await reset(1)).toEqual(['rows', state]);
        await run('DROP TABLE fresh');
        expect(await reset(1)).toEqual(['files', state]);
        expect(await reset(0)).toEqual(['rows', fresh]);
      });

      test('a table that hooks made is put back by its rows, and a global variable is not kept', async () => {
        await begin();
        const { run, mark, reset } = await marked();
        await run('CREATE TABLE made (n int); INSERT INTO made VALUES (1)');
        await mark();
        await run('DELETE FROM made');
        const [way, state] = await reset(1);
        expect([way, state.dump['SELECT * FROM `app`.`made`']]).toEqual(['rows', [[1]]]);
        expect(await reset(0)).toEqual(['files', fresh]);
        await run('SET GLOBAL max_connections = 99');
        await mark();
        await reset(1);
        expect(await run('SELECT @@max_connections')).toEqual([[151]]);
      });
    });

    test('a MyISAM table that was emptied, which counts no rows, goes back with the files', async () => {
      const own = await leaseFork(parent, 'myisam');
      const client = await connect(own);
      await client.query('SELECT * FROM old');
      expect((await own.reset()).strategy).toBe('none');
      await client.query('DELETE FROM old');
      expect((await own.reset()).reason).toContain('MyISAM');
      expect(await client.column('SELECT n FROM old')).toEqual([1, 2]);
    });

    test('an event that has run is taken back with the files', async () => {
      const database = await runDatabase('mysql', `${parent}-events`, image, {
        command: ['--event-scheduler=ON'],
      });
      await database.query('CREATE EVENT tick ON SCHEDULE EVERY 1 SECOND DO DELETE FROM log');
      await rewindJson('snapshot', database.name);
      await docker('stop', database.name);
      const own = await leaseFork(database.name);
      const client = await connect(own);
      await client.query('INSERT INTO log VALUES (1)');
      await expect.poll(() => client.column('SELECT n FROM log')).toEqual([]);
      expect((await own.reset()).reason).toContain('scheduled events');
    });
  });

const MARIADB = IMAGES.find((image) => image.startsWith('mariadb'));
if (MARIADB)
  test.each([
    [
      'log in',
      {
        env: [
          'MARIADB_RANDOM_ROOT_PASSWORD=1',
          'MARIADB_USER=me',
          `MARIADB_PASSWORD=${PASSWORD}`,
          'MARIADB_DATABASE=app',
        ],
        login: { user: 'me' },
      },
    ],
    ['performance_schema is off', { command: ['sh', '-c', 'exec docker-entrypoint.sh mariadbd'] }],
    ['size limits', { command: ['--performance-schema-max-table-handles=1'] }],
  ])('a set-up is reset by its files because of "%s"', async (reason, options) => {
    const { name: parent } = await runDatabase(
      'mysql',
      reason.replace(/\W/g, ''),
      MARIADB,
      options,
    );
    await rewindJson('snapshot', parent);
    await docker('stop', parent);
    const fork = await leaseFork(parent);
    const client = await connect(fork);
    await client.query('INSERT INTO log VALUES (1)');
    expect((await fork.reset()).reason).toContain(reason);
    expect(await client.column('SELECT n FROM log')).toEqual([]);
  });
