// Whichever way a reset of MongoDB takes, the fork is then like a fresh one.
import fc from 'fast-check';
import {
  Binary,
  BSON,
  Code,
  Decimal128,
  Double,
  Long,
  MinKey,
  MongoClient,
  Timestamp,
} from 'mongodb';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { buildSeries, series } from '../lab/series.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { until } from '../../scripts/shell.mjs';
import { api, createFork } from './support.mjs';

useDockerHost({}, { keepContainers: true });
beforeAll(buildSeries);
const IMAGES = series ? [series] : ['mongo:5.0', 'mongo:8.0'];
const seed = Number(process.env.REWIND_TEST_SEED ?? 31);
const ROUNDS = 48;
const PLAIN = ['plain', 'unique', 'folded', 'validated', 'empty', 'ünï.x'];
const range = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const wayOf = ({ strategy }) => (['none', 'rows'].includes(strategy) ? strategy : 'files');

async function fill(app, canCluster) {
  const make = async (name, options, documents, ...indexes) => {
    const collection = await app.createCollection(name, options);
    for (const index of indexes) await collection.createIndex(...index);
    if (documents.length > 0)
      await collection.insertMany(documents, { bypassDocumentValidation: true });
  };
  // The natural order is not that of any index.
  const usual = range(12, (n) => ({ _id: (n * 5) % 12, a: n % 3, b: 12 - n, s: `S${n}` }));
  const exotic = [
    new Map([
      ['_id', { x: 1 }],
      ['9', new Double(1)],
      ['2', Long.fromInt(1)],
      ['z', -0],
    ]),
    { _id: 'types', d: Decimal128.fromString('1.10'), c: new Code('x', { y: 1 }), k: new MinKey() },
    { _id: new Binary(Buffer.of(0, 255), 128), r: /a/im, t: new Timestamp({ t: 1, i: 1 }) },
  ];
  await make('plain', {}, [...usual, ...exotic], [{ a: 1 }], [{ b: 1, a: 1 }]);
  await make(
    'unique',
    {},
    usual,
    [{ b: 1 }, { unique: true }],
    [{ a: 1 }, { partialFilterExpression: { b: { $gt: 3 } } }],
  );
  await make('folded', { collation: { locale: 'en', strength: 2 } }, usual, [
    { s: 1 },
    { unique: true },
  ]);
  await make(
    'validated',
    { validator: { b: { $gt: 5 } } },
    usual,
    [{ s: 'text' }],
    [{ at: '2dsphere' }],
  );
  await make('empty', {}, [], [{ a: 1 }, { sparse: true }]);
  await make(
    PLAIN.at(-1),
    canCluster ? { clusteredIndex: { key: { _id: 1 }, unique: true } } : {},
    usual,
  );
  await make('capped', { capped: true, size: 4096, max: 12 }, usual);
  await make('wild', {}, usual, [{ '$**': 1 }]);
  await make('series', { timeseries: { timeField: 'at' } }, [{ _id: 1, at: new Date(0) }]);
  await make(
    'large',
    {},
    range(5, (_id) => ({ _id, text: 'x'.repeat(1 << 20) })),
  );
  await make(
    'expiring',
    {},
    [{ _id: 1, at: new Date(4e12) }],
    [{ at: 1 }, { expireAfterSeconds: 0 }],
  );
  await make('stamped', {}, [{ _id: 1 }]);
  // An insert would put the present time there.
  await app.collection('stamped').updateOne({}, { $set: { t: new Timestamp({ t: 0, i: 0 }) } });
  await app.createCollection('view', { viewOn: 'plain', pipeline: [{ $match: { a: 1 } }] });
}

/** All that a client can see of the data, with documents as bytes and in the order in which they come. */
async function dump(client) {
  const found = {};
  const bytes = async (cursor) =>
    (await cursor.toArray()).map((each) => each.toString('base64').slice(0, 400));
  const admin = client.db('admin');
  for (const { name: database } of (await admin.admin().listDatabases()).databases) {
    const db = client.db(database);
    found[database] = true;
    if (['local', 'config'].includes(database)) continue;
    for (const definition of await db.listCollections().toArray()) {
      const { name, type } = definition;
      const entry = (found[`${database}.${name}`] = {
        definition: BSON.EJSON.stringify(definition),
      });
      if (name.startsWith('system.')) continue;
      const collection = db.collection(name);
      const read = (filter, options) => bytes(collection.find(filter, { ...options, raw: true }));
      entry.documents = await read({});
      if (type !== 'collection') continue;
      entry.count = await collection.estimatedDocumentCount();
      entry.indexes = await collection.indexes();
      entry.plans = await collection
        .aggregate([{ $planCacheStats: {} }, { $count: 'n' }])
        .toArray();
      for (const { name: hint, key, clustered } of entry.indexes) {
        if (clustered || key._fts || key['$**']) continue;
        const plan = JSON.stringify((await collection.find({}, { hint }).explain()).queryPlanner);
        entry[hint] = [plan.match(/"isMultiKey":\w+/g), await read({}, { hint })];
      }
    }
  }
  found.users = (await admin.command({ usersInfo: { forAllDBs: true } })).users.map(
    ({ _id }) => _id,
  );
  found.roles = (await client.db('app').command({ rolesInfo: 1 })).roles;
  found.parameter = (
    await admin.command({ getParameter: 1, cursorTimeoutMillis: 1 })
  ).cursorTimeoutMillis;
  return found;
}

async function inTransaction({ client, c, app, n }, end) {
  const session = client.startSession();
  session.startTransaction();
  await c.updateMany({}, { $set: { t: n } }, { session });
  await app.collection(`new${n % 2}`).insertOne({ n }, { session });
  if (end) await session[end]();
}

/** By the slowest way that each may take. `c` is one of the plain collections, and `n` is 0 to 11. */
const WORK = {
  none: {
    find: ({ c, n }) => c.find({ a: n % 3, b: { $gt: 1 } }).toArray(),
    lookup: ({ c }) =>
      c
        .aggregate([{ $lookup: { from: 'view', localField: 'a', foreignField: 'a', as: 'v' } }])
        .toArray(),
    large: ({ app }) => app.collection('large').countDocuments(),
    missing: ({ app }) => app.collection('missing').findOne(),
    cursor: ({ c }) => c.find({}, { batchSize: 1 }).next(),
    existing: async ({ app }) => {
      await app.collection('plain').createIndex({ a: 1 });
      await app.createCollection('plain');
    },
  },
  rows: {
    insert: ({ c, n }) => c.insertOne({ a: n, b: 20 + n, s: `new${n}` }),
    partly: ({ c, n }) => c.insertMany([{ _id: 100 + n, b: 100 + n, s: n }, { _id: 100 + n }]),
    array: ({ c, n }) => c.insertOne({ a: [n, 1], b: 40 + n, s: `array${n}` }),
    update: ({ c, n }) => c.updateMany({ a: n % 3 }, { $inc: { b: 50 } }),
    retype: ({ c, n }) => c.updateOne({ _id: n }, [{ $set: { b: { $toDouble: '$b' } } }]),
    upsert: ({ c, n }) =>
      c.replaceOne({ _id: n * 2 }, { b: 70 + n, s: `up${n}` }, { upsert: true }),
    delete: ({ c, n }) => c.deleteOne({ _id: n }),
    clear: ({ c }) => c.deleteMany({}),
    moveToEnd: async ({ c, n }) => c.insertOne((await c.findOneAndDelete({ _id: n })) ?? {}),
    trade: async ({ app }) => {
      for (const [_id, b] of [
        [0, -1],
        [5, 12],
        [0, 11],
      ])
        await app.collection('unique').updateOne({ _id }, { $set: { b } });
    },
    findAndModify: ({ c, n }) => c.findOneAndUpdate({ _id: n }, { $set: { f: 1 } }),
    upsertNew: ({ app }) =>
      app.collection('upserted').findOneAndUpdate({}, { $set: { f: 1 } }, { upsert: true }),
    bulk: ({ c, n }) =>
      c.bulkWrite([{ deleteOne: { filter: { _id: n } } }, { insertOne: { document: { b: 99 } } }]),
    unacknowledged: async ({ c, n }) => {
      await c.insertOne({ _id: 'w0', b: 200 + n, s: 'w0' }, { writeConcern: { w: 0 } });
      await until('the write', () => c.findOne({ _id: 'w0' }));
    },
    merge: ({ app, c, n }) =>
      app
        .collection('plain')
        .aggregate([
          { $match: { a: 1 } },
          { $set: { m: n } },
          { $merge: n % 2 ? c.collectionName : 'merged' },
        ])
        .toArray(),
    implicit: ({ app, n }) => app.collection(`new${n % 2}`).insertOne({ n }),
    database: ({ client, n }) =>
      client
        .db(`other${n % 2}`)
        .collection(`c${n % 3}`)
        .insertOne({ n }),
    create: ({ app, n }) =>
      app.createCollection(`made${n}`, n % 2 ? { capped: true, size: 4096 } : {}),
    view: ({ app }) => app.createCollection('another', { viewOn: 'plain', pipeline: [] }),
    createAndDrop: async ({ app }) => (await app.createCollection('brief')).drop(),
    index: ({ c, n }) => c.createIndex({ [`k${n}`]: 1 }),
    indexOfNew: ({ app, n }) =>
      app.collection(`new${n % 2}`).createIndex({ n: 1 }, { unique: true }),
    dropIndex: ({ app }) => app.collection('plain').dropIndex('a_1'),
    dropIndexes: ({ c }) => c.dropIndexes(),
  },
  files: {
    drop: ({ c }) => c.drop(),
    recreate: async ({ app }) => {
      await app.dropCollection('empty');
      await app.collection('empty').createIndex({ a: 1 }, { sparse: true });
    },
    dropDatabase: ({ app }) => app.dropDatabase(),
    rename: ({ c }) => c.rename('renamed'),
    out: ({ app }) =>
      app
        .collection('plain')
        .aggregate([{ $limit: 1 }, { $out: 'empty' }])
        .toArray(),
    mapReduce: ({ app }) =>
      app.command({
        mapReduce: 'unique',
        map: 'function () { emit(1, 1) }',
        reduce: 'function () { return 1 }',
        out: { merge: 'empty' },
      }),
    collMod: ({ app }) => app.command({ collMod: 'validated', validator: {} }),
    firstView: ({ client }) =>
      client.db('other').createCollection('v', { viewOn: 'c', pipeline: [] }),
    newSeries: ({ app }) => app.createCollection('more', { timeseries: { timeField: 'at' } }),
    series: ({ app }) => app.collection('series').insertOne({ at: new Date(1) }),
    seriesIndex: ({ app }) => app.collection('series').createIndex({ at: -1 }),
    capped: ({ app }) => app.collection('capped').insertOne({}),
    wildcard: ({ app }) => app.collection('wild').insertOne({ a: [1] }),
    large: ({ app }) => app.collection('large').deleteOne({}),
    stamped: ({ app }) => app.collection('stamped').deleteOne({}),
    admin: ({ client }) => client.db('admin').collection('notes').insertOne({}),
    user: ({ app }) => app.command({ createUser: 'u', pwd: 'p', roles: [] }),
    role: ({ app }) => app.command({ createRole: 'r', privileges: [], roles: [] }),
    parameter: ({ client }) =>
      client.db('admin').command({ setParameter: 1, cursorTimeoutMillis: 5e6 }),
    profile: ({ app }) => app.command({ profile: 2 }),
    lock: ({ client }) => client.db('admin').command({ fsync: 1, lock: true }),
  },
};
const TRANSACTIONS = {
  commit: (on) => inTransaction(on, 'commitTransaction'),
  abort: (on) => inTransaction(on, 'abortTransaction'),
};
const SINCE_8 = {
  acrossCollections: ({ client, c, n }) =>
    client.bulkWrite([
      { namespace: c.namespace, name: 'deleteOne', filter: { _id: n } },
      { namespace: 'app.unique', name: 'updateOne', filter: {}, update: { $set: { u: n } } },
      { namespace: 'app.bulk', name: 'insertOne', document: {} },
      { namespace: 'app.empty', name: 'insertOne', document: {} },
    ]),
};

for (const [image, isSet] of IMAGES.flatMap((each) => [
  [each, false],
  [each, true],
]))
  describe.skipIf(lacksImage(image))(`${image}, ${isSet ? 'a replica set' : 'standalone'}`, () => {
    const name = `${image.replace(/\W/g, '')}${isSet ? 'set' : ''}`;
    const major = parseInt(image.split(':')[1]);
    let fork, client, app, fresh;
    const connect = (url) => MongoClient.connect(url, { maxPoolSize: 1 });
    const connectionId = async (on = client) => (await on.db().command({ hello: 1 })).connectionId;
    const on = (collection = 'plain', n = 0) => ({ client, app, c: app.collection(collection), n });

    async function expectFresh(way, message) {
      const result = await fork.reset();
      expect([way].flat(), `${message}: ${result.reason}`).toContain(wayOf(result));
      expect(await dump(client), message).toEqual(fresh);
      return result;
    }

    beforeAll(async () => {
      const options = isSet
        ? { env: [], command: ['--replSet', 'rs'], login: { auth: false } }
        : {};
      const parent = await runDatabase('mongodb', name, image, options);
      if (isSet) {
        const admin = (command) => parent.query((db) => db.admin().command(command));
        await admin({ replSetInitiate: {} });
        await until('an election', async () => (await admin({ hello: 1 })).isWritablePrimary);
      }
      await parent.query((db) => fill(db, major > 5));
      await rewindJson('snapshot', name, 'seeded');
      await docker('stop', name);
      fork = await api.fork(name, 'seeded');
      client = await connect(fork.url);
      app = client.db('app');
      fresh = await dump(client);
    });
    afterAll(async () => {
      await client?.close();
      await fork?.close();
      await docker('rm', '-f', name);
    });

    const quick = { ...WORK.rows, ...(isSet && TRANSACTIONS), ...(major >= 8 && SINCE_8) };

    test('after random work it is like a fresh fork', async () => {
      const step = (way, work) =>
        fc.record({
          way: fc.constant(way),
          work: fc.constantFrom(...Object.entries(work)),
          collection: fc.constantFrom(...PLAIN),
          n: fc.nat(11),
        });
      const [reads, writes] = [step('none', WORK.none), step('rows', quick)];
      const some = (...steps) =>
        fc.array(fc.oneof(...steps), { minLength: 1, maxLength: 8, size: 'max' });
      const sample = (numRuns, arbitrary) =>
        fc.sample(arbitrary, { seed, numRuns, unbiased: true });
      const rounds = [
        ...sample(ROUNDS / 6, some(reads)),
        ...sample(ROUNDS, some(reads, writes, writes)),
        ...sample(ROUNDS / 12, fc.tuple(writes, writes, step('files', WORK.files))),
      ];
      const taken = new Set();
      for (const steps of sample(1, fc.shuffledSubarray(rounds, { minLength: rounds.length }))[0]) {
        const before = await connectionId();
        for (const { work, collection, n } of steps)
          await work[1](on(collection, n)).catch((error) => {
            if (!/^Mongo(Server|BulkWrite|ClientBulkWrite)Error$/.test(error.name)) throw error;
          });
        const slowest = Math.max(...steps.map(({ way }) => Object.keys(WORK).indexOf(way)));
        const message = `seed ${seed}: ${steps.map(({ work, collection, n }) => `${work[0]}(${collection}, ${n})`)}`;
        const result = await expectFresh(Object.keys(WORK).slice(0, slowest + 1), message);
        if (result.interrupted) taken.add(wayOf(result) === 'files' ? 'files' : 'cut');
        else {
          expect(await connectionId(), message).toBe(before);
          taken.add(result.strategy);
        }
      }
      expect([...taken]).toEqual(expect.arrayContaining(['none', 'rows', 'files']));
    });

    test('each read alone needs nothing, and each write alone only its collections', async () => {
      for (const [way, all] of [
        ['none', WORK.none],
        ['rows', quick],
      ])
        for (const [title, work] of Object.entries(all)) {
          const before = await connectionId();
          await work(on('plain', 1)).catch((error) =>
            expect(['partly', 'existing']).toContain(title, error),
          );
          const { interrupted } = await expectFresh(
            title === 'createAndDrop' ? ['none', 'rows'] : way,
            title,
          );
          expect([interrupted, (await connectionId()) === before], title).toEqual([
            title === 'cursor',
            title !== 'cursor',
          ]);
        }
    });

    if (!isSet)
      test.each(Object.keys(WORK.files))('%s resets the files, and says why', async (title) => {
        await WORK.files[title](on());
        expect((await expectFresh('files', title)).reason).toMatch(/ (was|could not) /);
      });

    test('a cursor and a running write do not outlast a reset', async () => {
      const cursor = app.collection('plain').find({}, { batchSize: 1 });
      await cursor.next();
      const other = await connect(fork.url);
      onTestFinished(() => other.close());
      const slow = other
        .db('app')
        .collection('unique')
        .updateMany({ $where: 'sleep(500) || true' }, { $set: { late: 1 } });
      const failure = slow.catch(({ message }) => message);
      await until('its first write', () => app.collection('unique').findOne({ late: 1 }));
      await expectFresh('rows');
      expect(await failure).toContain('was reset');
      await expect(cursor.next()).rejects.toThrow(/not found/);
      await expectFresh('none');
    });

    if (isSet) {
      test('an open transaction is rolled back, and later ones see nothing of the test', async () => {
        await app.collection('unique').deleteMany({});
        const session = client.startSession();
        session.startTransaction();
        await app.collection('plain').deleteMany({}, { session });
        expect(await fork.reset()).toMatchObject({ strategy: 'rows', interrupted: true });
        expect(await app.collection('unique').countDocuments({}, { readConcern: 'majority' })).toBe(
          12,
        );
        await expect(session.commitTransaction()).rejects.toThrow();
        await expectFresh('none');
      });

      test('a change stream that begins before a reset shows nothing that it took back', async () => {
        // No stream has been opened on the next server.
        await WORK.files[Object.keys(WORK.files)[0]](on());
        await expectFresh('files');
        const plain = app.collection('plain');
        const { operationTime: startAtOperationTime } = await app.command({ ping: 1 });
        for (const _id of ['first', 'second']) {
          await plain.deleteMany({});
          await plain.insertOne({ _id });
          await expectFresh('rows');
        }
        await plain.insertOne({ _id: 'third' });
        const stream = plain.watch([], { startAtOperationTime });
        expect((await stream.next()).documentKey).toEqual({ _id: 'third' });
        await stream.close();
        await expectFresh('files');
      });

      test('a change stream that is resumed never shows what a reset put back', async () => {
        const stream = app.collection('plain').watch([], { maxAwaitTimeMS: 10 });
        await stream.tryNext();
        await stream.close();
        await expectFresh('none');
        await app.collection('plain').deleteMany({});
        expect((await expectFresh('files')).reason).toContain('change stream');
      });
    }

    test('what was marked stays, until its mark is dropped', async () => {
      const own = await createFork(name, 'seeded');
      const direct = await connect(own.url);
      onTestFinished(() => direct.close());
      const work = (title, n) =>
        WORK.rows[title]({
          client: direct,
          app: direct.db('app'),
          c: direct.db('app').collection('plain'),
          n,
        });
      const reset = async (keep) => [
        wayOf(await ask('resetFork', { fork: own.id, keep })),
        await dump(direct),
      ];
      const mark = async () => (await ask('markFork', { fork: own.id })).marked;
      // The driver's heartbeat waits at the server all this time.
      const before = await connectionId(direct);
      expect([await reset(), await mark()]).toEqual([['none', fresh], false]);
      await work('update', 1);
      expect([await reset(), await connectionId(direct)]).toEqual([['rows', fresh], before]);

      const states = [];
      for (const titles of [
        ['array', 'implicit', 'delete'],
        ['database', 'index', 'update'],
      ]) {
        for (const title of titles) await work(title, 2);
        states.push(await dump(direct));
        expect(await mark()).toBe(true);
        for (const title of ['clear', 'indexOfNew', 'upsertNew']) await work(title, 2);
        expect(await reset()).toEqual(['rows', states.at(-1)]);
      }
      expect(await reset(1)).toEqual(['rows', states[0]]);
      await work('implicit', 2);
      expect(await reset()).toEqual(['rows', states[0]]);
      expect(await reset(0)).toEqual(['rows', fresh]);

      await direct.db('admin').command({ setParameter: 1, cursorTimeoutMillis: 5e6 });
      await mark();
      expect(await reset()).toEqual(['files', fresh]);
    });

    test('a snapshot after a reset has the data that was put back', async () => {
      await WORK.rows.clear(on());
      await WORK.rows.implicit(on());
      await expectFresh('rows');
      await fork.save('again');
      const copy = await connect((await createFork(name, 'again')).url);
      onTestFinished(() => copy.close());
      const uncounted = (all) =>
        JSON.stringify(all, (key, value) => (key === 'count' ? undefined : value));
      expect(JSON.parse(uncounted(await dump(copy)))).toEqual(JSON.parse(uncounted(fresh)));
    });
  });

describe.each(IMAGES)('%s', (image) => {
  async function forkOf(command, prepare) {
    const parent = await runDatabase('mongodb', 'other', image, { command });
    onTestFinished(() => docker('rm', '-f', 'other'));
    await parent.query(prepare);
    await rewindJson('snapshot', 'other', 'seeded', '--force');
    const fork = await api.fork('other', 'seeded');
    const client = await MongoClient.connect(fork.url);
    onTestFinished(() => client.close().then(() => fork.close()));
    return { fork, client, app: client.db('app') };
  }

  test.skipIf(lacksImage(image))(
    'an expiry counts as a write, and a fail point does not last',
    async () => {
      const parameters = ['ttlMonitorSleepSecs=1', 'enableTestCommands=1'];
      const { fork, client, app } = await forkOf(
        parameters.flatMap((each) => ['--setParameter', each]),
        async (db) => {
          await db.admin().command({ setParameter: 1, ttlMonitorEnabled: false });
          await db.collection('old').createIndex({ at: 1 }, { expireAfterSeconds: 0 });
          await db.collection('old').insertOne({ at: new Date(0) });
        },
      );
      const expired = async () => (await app.admin().serverStatus()).metrics.ttl.deletedDocuments;
      await expect.poll(expired).toBe(1);
      expect((await fork.reset()).strategy).toBe('rows');
      await expect.poll(expired).toBe(2);

      const data = { failCommands: ['find'], errorCode: 2 };
      await client
        .db('admin')
        .command({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
      expect((await fork.reset()).reason).toContain('configureFailPoint');
      expect(await app.collection('none').findOne()).toBe(null);
    },
  );

  test.skipIf(lacksImage(image))('with the profiler on, the files are reset', async () => {
    const { fork, app } = await forkOf(['--profile', '2'], (db) =>
      db.collection('c').insertOne({}),
    );
    await app.collection('c').findOne();
    expect((await fork.reset()).reason).toContain('profiler');
  });
});
