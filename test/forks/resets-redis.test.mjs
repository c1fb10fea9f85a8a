// Whichever way a reset of Redis or Valkey takes, the fork is then like a fresh one.
import { once } from 'node:events';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { buildSeries, series } from '../lab/series.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { api, createFork, leaseFork } from './support.mjs';

useDockerHost({}, { keepContainers: true });
beforeAll(buildSeries);
const IMAGES = series ? [series] : ['redis:7.0', 'valkey:9.1'];
const seed = Number(process.env.REWIND_TEST_SEED ?? 31);
const ROUNDS = 150;
const FAR = 4e12;
const DATABASES = [0, 1, 5];
const range = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const wayOf = ({ strategy }) => (['none', 'rows'].includes(strategy) ? strategy : 'files');
const library = (name) =>
  `#!lua name=${name}\nredis.register_function('${name}', function(keys) return redis.call('INCR', keys[1]) end)`;

const BINARY = Buffer.from([0, 255, 13, 10, 32, 200]);
const KEYS = [
  'text',
  'number',
  'list',
  'set',
  'integers',
  'wide',
  'hash',
  'scores',
  'stream',
  'unique',
  'expiring',
  BINARY,
  '',
  'new',
  'new ü',
];
const FILL = [
  ['MSET', 'text', 'abc', 'number', 7, BINARY, BINARY, '', 'nameless'],
  ['RPUSH', 'list', ...range(300, (n) => `item ${n}`)],
  ['SADD', 'set', 'c', 'a', 'b'],
  ['SADD', 'integers', 3, 1, 2],
  ['HSET', 'wide', ...range(1200, (n) => n)],
  ['HSET', 'hash', 'c', 1, 'a', 2, 'b', 3],
  ['ZADD', 'scores', 0.1, 'a', 'inf', 'b', -3, 'c'],
  ...[1, 2, 3].map((n) => ['XADD', 'stream', `${n}-1`, 'n', n]),
  ['XGROUP', 'CREATE', 'stream', 'group', 0],
  ['XREADGROUP', 'GROUP', 'group', 'first', 'COUNT', 1, 'STREAMS', 'stream', '>'],
  ['PFADD', 'unique', 'a', 'b'],
  ['SET', 'expiring', 'x', 'PXAT', FAR],
];

/** By the slowest way that each may take. In these, K and L stand for keys, and N for a small number. */
const lines = (text) =>
  text
    .trim()
    .split(/\s*[;\n]\s*/)
    .map((line) => line.split(' '));
const WORK = {
  none: lines(`GET K; EXISTS K L; TTL K; SCAN 0; HGETALL K; XREAD STREAMS stream 0; PUBLISH news N
    ZRANGE scores 0 -1; DUMP K; TOUCH K; CONFIG GET save; SAVE; BGSAVE; DEL missing; SRANDMEMBER K`),
  rows: [
    ...lines(`SET K N; SET K N PX 1; SET K N EX 1000; APPEND K x; INCR number; INCRBYFLOAT number 0.5
      SETRANGE K N x; SETBIT K 9N 0; BITFIELD K SET u8 8N 1; GETDEL K; GETEX K PERSIST; MSET K 1 L 2
      DEL K L; UNLINK K; RENAME K L; COPY K L DB 5 REPLACE; MOVE K 1; MOVE K 7; EXPIRE K 100N; EXPIRE K -1
      PERSIST expiring; FLUSHDB; FLUSHDB ASYNC; LPUSH K N; RPOP list N; LSET list N x; LTRIM list N 20
      LMOVE list K LEFT RIGHT; BLPOP list 1; LINSERT K BEFORE N x; LMPOP 1 list LEFT; SORT integers STORE K
      SADD K x; SPOP set; SMOVE set K a; SUNIONSTORE K set integers; HSET K f N; HDEL hash a; HINCRBY wide 0 1
      ZADD K N m; ZPOPMIN scores; ZRANGESTORE K scores 0 1; ZINCRBY scores 1 a; GEOADD K 1 N place
      PFADD unique N; PFCOUNT unique; PFMERGE K unique; XADD K * n N; XDEL stream 2-1; XTRIM stream MAXLEN 1
      XREADGROUP GROUP group second STREAMS stream >; XREADGROUP GROUP group first STREAMS stream 0
      XACK stream group 1-1; XCLAIM stream group third 0 1-1; XAUTOCLAIM stream group third 0 0
      XSETID stream 9N-0; XGROUP CREATE K more $ MKSTREAM; XGROUP DESTROY stream group
      XGROUP SETID stream group $; XGROUP CREATECONSUMER stream group N; FCALL count 1 number`),
    ['EVAL', "redis.call('SELECT', 9) return redis.call('SET', ARGV[1], 1)", '0', 'K'],
  ],
  files: [
    ...lines(`SWAPDB 0 1; FUNCTION FLUSH; FUNCTION DELETE count; CONFIG SET maxmemory-samples 9
      CONFIG RESETSTAT; ACL SETUSER other on; CLIENT KILL TYPE normal`),
    ['FUNCTION', 'LOAD', library('more')],
  ],
};
/** More writes, by the first series of Redis that has them. */
const SINCE = {
  7.4: 'HEXPIRE hash 1000 FIELDS 1 a; HPEXPIRE wide 1 FIELDS 1 0; HPEXPIRE hash 1 FIELDS 3 a b c',
  8: 'HSETEX K EX 100 FIELDS 1 f N; HGETDEL hash FIELDS 1 b; HGETEX hash EX 100 FIELDS 1 a',
  8.2: 'XDELEX stream DELREF IDS 1 1-1; XACKDEL stream group ACKED IDS 1 1-1; XTRIM stream MAXLEN 0 DELREF',
  8.4: 'DELEX text IFNE x; MSETEX 2 K 1 L 2 EX 100; XREADGROUP GROUP group second CLAIM 0 STREAMS stream >',
  8.6: `XADD K IDMP producer N * n N; XADD once IDMP producer first * n 1; XCFGSET stream IDMP-MAXSIZE 1N
    XIDMPRECORD stream producer N 1-1`,
  8.8: `XNACK stream group FAIL IDS 1 1-1; INCREX number BYINT 1 EX 100; ARSET K N x; ARINSERT array x
    ARSEEK array 1N; ARRING array 2 x; ARDEL array 0`,
};
const LATER_FILL = {
  8.6: 'XADD once 1-1 n 0; XCFGSET once IDMP-DURATION 86400; XADD once IDMP producer first * n 1',
  8.8: 'ARINSERT array a b c',
};
/** The series of Redis whose commands it has. */
const levelOf = (image) => (image.startsWith('valkey') ? 8 : Number(image.split(':')[1]));
const upTo = (image, table) =>
  Object.entries(table).flatMap(([first, text]) => (first <= levelOf(image) ? lines(text) : []));

/** A hash table has another order at each start of a server. All else is compared in its order. */
async function dump(client) {
  const found = {};
  const info = await client.info('keyspace', 'persistence');
  // Replaying a log sets these to the time of the server's start.
  const unsteady = info.includes('aof_enabled:1') ? /"(seen|active)-time",\d+/g : '';
  for (const [, database] of info.matchAll(/^db(\d+):/gm)) {
    await client.select(database);
    const read = async (key) => {
      const [type, encoding] = await Promise.all([
        client.type(key),
        client.object('ENCODING', key),
      ]);
      const value =
        encoding === 'hashtable'
          ? type === 'set'
            ? (await client.smembers(key)).sort()
            : await client.hgetall(key)
          : type === 'stream'
            ? JSON.stringify(await client.xinfo('STREAM', key, 'FULL')).replace(unsteady, '')
            : (await client.dumpBuffer(key)).toString('base64');
      found[`${database} ${key.toString('latin1')}`] = {
        type,
        // Replaying a log leaves a string as its last command did, and nothing else can tell.
        encoding: type === 'string' ? undefined : encoding,
        value,
        expiry: await client.pexpiretime(key),
      };
    };
    await Promise.all((await client.keysBuffer('*')).map(read));
  }
  await client.select(0);
  return {
    ...found,
    functions: await client.function('LIST'),
    users: await client.acl('USERS'),
    setting: await client.config('GET', 'maxmemory-samples'),
  };
}

function connect(url, options) {
  const client = new Redis(url, { retryStrategy: null, ...options }).on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}

async function start(name, image, flags, fill) {
  const flavour = image.split(':')[0];
  const parent = await runDatabase('redis', name, image, {
    command: [`${flavour}-server`, '--requirepass', 'pässword', ...flags],
    login: { flavour, password: 'pässword' },
  });
  const client = await parent.connect();
  await fill(client).finally(() => client.disconnect());
  await rewindJson('snapshot', name, 'seeded');
  await docker('kill', name);
}

describe.each(IMAGES.flatMap((image) => ['no', 'yes'].map((each) => [image, each])))(
  '%s, appendonly %s',
  (image, appendonly) => {
    const name = `${image.replace(/\W/g, '')}${appendonly}`;
    const isValkey = image.startsWith('valkey');
    const quick = [
      ...WORK.rows,
      ['FLUSHALL'],
      ...upTo(image, SINCE),
      ...(isValkey ? lines('DELIFEQ text abc') : []),
    ];
    let fork, client, fresh;

    beforeAll(async () => {
      await start(name, image, ['--appendonly', appendonly], async (parent) => {
        await parent.function('LOAD', library('count'));
        for (const database of [0, 1]) {
          await parent.select(database);
          for (const command of database ? FILL.slice(0, 4) : [...FILL, ...upTo(image, LATER_FILL)])
            await parent.call(...command);
          await parent.set('text', `in ${database}`);
        }
      });
      fork = await api.fork(name, 'seeded');
      client = new Redis(fork.url, { retryStrategy: () => 1 }).on('error', () => {});
      fresh = await dump(client);
    });
    afterAll(() => {
      client?.disconnect();
      return fork?.close();
    });

    async function run({ words, database = 0, K = 'new', L = 'text', N = 1 }) {
      await client.select(database);
      const filled = words.map((word) => ({ K, L })[word] ?? word.replace(/(?<=^\d*)N\b/, N));
      await client.call(...filled).catch((error) => {
        if (error.name !== 'ReplyError') throw error;
      });
    }

    async function expectFresh(way, message) {
      const result = await fork.reset();
      expect([way].flat(), `${message}: ${result.reason}`).toContain(wayOf(result));
      expect(await dump(client), message).toEqual(fresh);
      return result;
    }

    test('after random work it is like a fresh fork', async () => {
      const step = (way, all) =>
        fc.record({
          way: fc.constant(way),
          words: fc.constantFrom(...all),
          database: fc.constantFrom(0, 0, ...DATABASES),
          ...{ K: fc.constantFrom(...KEYS), L: fc.constantFrom(...KEYS), N: fc.nat(9) },
        });
      const [reads, writes] = [step('none', WORK.none), step('rows', quick)];
      const some = (...steps) =>
        fc.array(fc.oneof(...steps), { minLength: 1, maxLength: 10, size: 'max' });
      const sample = (numRuns, arbitrary) =>
        fc.sample(arbitrary, { seed, numRuns, unbiased: true });
      const rounds = [
        ...sample(ROUNDS / 6, some(reads)),
        ...sample(ROUNDS, some(reads, writes, writes)),
        ...sample(ROUNDS / 30, fc.tuple(writes, writes, step('files', WORK.files))),
      ];
      const taken = new Set();
      let mayHaveExpired = false;
      for (const steps of sample(1, fc.shuffledSubarray(rounds, { minLength: rounds.length }))[0]) {
        const before = await client.client('ID');
        for (const each of steps) await run(each);
        // A key that expires during one reset counts as written at the next.
        const ways = [...steps.map(({ way }) => way), mayHaveExpired ? 'rows' : 'none'];
        mayHaveExpired = steps.some(({ words }) => /PX|HPEXPIRE/.test(words.join()));
        const slowest = Math.max(...ways.map((way) => Object.keys(WORK).indexOf(way)));
        const message = `seed ${seed}: ${JSON.stringify(steps)}`;
        const result = await expectFresh(Object.keys(WORK).slice(0, slowest + 1), message);
        if (result.interrupted) taken.add(wayOf(result) === 'files' ? 'files' : 'cut');
        else {
          expect(await client.client('ID'), message).toBe(before);
          taken.add(result.strategy);
        }
      }
      expect([...taken]).toEqual(expect.arrayContaining(['none', 'rows', 'files']));
    });

    test('each write alone is seen, whichever key it is for', async () => {
      for (const words of quick)
        for (const K of words.includes('K') ? ['new', 'text', 'list', 'hash', 'expiring'] : ['']) {
          await run({ words, K, L: 'number' });
          await expectFresh(['none', 'rows'], `${words.join(' ')}, for ${K}`);
        }
    });

    test('a snapshot after a reset has the data that was put back', async () => {
      await client.pipeline().flushall().set('new', 1).bgsave().exec();
      await expectFresh('rows');
      await fork.save('again');
      await expectFresh('none');
      expect(await dump(connect((await leaseFork(name, 'again')).url))).toEqual(fresh);
    });

    if (appendonly === 'yes') return;

    test.each(WORK.files)('%s %s resets the files, and says why', async (...words) => {
      await run({ words });
      expect((await expectFresh('files')).reason).toMatch(
        words[0] === 'CLIENT' ? 'closed' : words[0],
      );
    });

    test('only the scripts of open connections stay loaded, and a pause ends', async () => {
      const other = connect(fork.url);
      const [gone, kept] = [
        await other.script('LOAD', 'return 1'),
        await client.script('LOAD', 'return 2'),
      ];
      await other.quit();
      await expectFresh('none');
      expect(await client.script('EXISTS', gone, kept)).toEqual([0, 1]);
      await client.script('FLUSH');
      await client.client('PAUSE', 1e6, 'WRITE');
      await expectFresh('none');
      expect(await client.incr('number')).toBe(8);
      await expectFresh('rows');
    });

    test('a client that waits is not given what is put back', async () => {
      await client.del('list');
      const waiting = connect(fork.url).blpop('list', 0);
      await expect.poll(() => client.info('clients')).toContain('blocked_clients:1');
      expect(await fork.reset()).toMatchObject({ strategy: 'rows', interrupted: true });
      // It waits on, as it does after a reset of the files.
      expect(await waiting).toEqual(['list', 'item 0']);
      await expectFresh('rows');
    });

    test('what was marked stays, until its mark is dropped', async () => {
      const own = await createFork(name, 'seeded');
      const direct = connect(own.url, { retryStrategy: () => 1 });
      const reset = async (keep) => [
        wayOf(await ask('resetFork', { fork: own.id, keep })),
        await dump(direct),
      ];
      const mark = async () => (await ask('markFork', { fork: own.id })).marked;
      const work = async (text) => {
        for (const words of lines(text)) await direct.call(...words);
      };
      await direct.ping();
      expect(await mark()).toBe(false);
      const states = [];
      for (const text of [
        'SET new 1; DEL list; XACK stream group 1-1',
        'FLUSHDB; SELECT 3; SET text 2',
      ]) {
        await work(text);
        states.push(await dump(direct));
        expect(await mark()).toBe(true);
        await work('INCR new; RPUSH list x; DEL text stream');
        expect(await reset()).toEqual(['rows', states.at(-1)]);
      }
      expect(await reset(1)).toEqual(['rows', states[0]]);
      expect(await reset()).toEqual(['none', states[0]]);
      expect(await reset(0)).toEqual(['rows', fresh]);

      await work('CONFIG SET maxmemory-samples 9');
      await mark();
      expect(await reset()).toEqual(['files', fresh]);
    });
  },
);

describe.each(IMAGES)('%s', (image) => {
  let count = 0;
  async function forkOf(flags, fill = (parent) => parent.set('n', 1)) {
    const name = `${image.split(':')[0]}-other${count++}`;
    await start(name, image, flags, fill);
    const fork = await leaseFork(name, 'seeded');
    const reset = async () => {
      const result = await fork.reset();
      return result.reason ?? wayOf(result);
    };
    return { fork, reset, client: connect(fork.url) };
  }

  test('subscribers and caching clients hear nothing of what is put back', async () => {
    const { fork, reset, client } = await forkOf(['--notify-keyspace-events', 'KEA']);
    const [subscriber, heard] = [connect(fork.url), []];
    await subscriber.on('pmessage', (_, __, event) => heard.push(event)).psubscribe('__keyspace@*');
    await client.incr('n');
    await expect.poll(() => heard).toEqual(['incrby']);
    expect(await reset()).toBe('rows');
    await client.append('n', 'x');
    await expect.poll(() => heard).toEqual(['incrby', 'append']);
    await subscriber.quit();

    const caching = connect(fork.url);
    await caching.client('TRACKING', 'ON');
    const ended = once(caching, 'end');
    expect(await reset()).toBe('rows');
    await ended;
  });

  test('a key keeps its time, and does not come back once that has passed', async () => {
    const at = Date.now() + 8000;
    const { reset, client } = await forkOf([], (parent) => parent.set('brief', 1, 'PXAT', at));
    await client.persist('brief');
    await expect.poll(() => Date.now()).toBeGreaterThan(at);
    expect([await reset(), await client.dbsize(), await reset()]).toEqual(['rows', 0, 'none']);
  });

  test('beside keys that are not kept in memory, only a write to those resets the files', async () => {
    // A small hash and a large one are dumped in different ways.
    const fleeting = levelOf(image) >= 7.4 ? { small: 2, wide: 1200 } : {};
    const { reset, client } = await forkOf([], async (parent) => {
      await parent.mset('n', 1, 'large', 'x'.repeat(2 << 20));
      for (const [key, count] of Object.entries(fleeting)) {
        await parent.hset(key, ...range(count, String));
        await parent.call('HPEXPIREAT', key, FAR, 'FIELDS', 1, 0);
      }
      await parent.select(1);
      await parent.mset(range(60_000, (n) => [`k${n}`, n]).flat());
      await parent.xgroup('CREATE', 'stream', 'group', 0, 'MKSTREAM');
    });
    await client.pipeline().incr('n').select(1).set('new', 1).exec();
    expect([await reset(), await client.dbsize()]).toEqual(['rows', 60_001]);
    for (const words of lines(
      'SET k1 changed; DEL k1; EXPIRE k1 1000; FLUSHDB; XGROUP DESTROY stream group',
    )) {
      await client
        .pipeline([['set', 'new', 1]])
        .call(...words)
        .exec();
      expect([await reset(), await client.mget('k1', 'new')]).toEqual([
        expect.stringMatching(/too (many|large)/),
        ['1', null],
      ]);
    }
    await client.select(0);
    for (const key of ['large', ...Object.keys(fleeting)]) {
      await client.del(key);
      expect([await reset(), await client.exists(key, 'n')]).toEqual([
        expect.stringContaining('too large'),
        2,
      ]);
    }
  });

  if (image.startsWith('redis:8'))
    test('only the use of a bundled module, or a write to one of its keys, resets the files', async () => {
      const add = (client, name) => client.call('VADD', 'vectors', 'VALUES', 2, 1, 2, name);
      const { reset, client } = await forkOf([], (parent) => add(parent, 'saved'));
      await client.incr('n');
      expect(await reset()).toBe('rows');
      await client.del('vectors');
      expect(await reset()).toContain('module');
      await add(client, 'more');
      expect([await reset(), await client.call('VCARD', 'vectors')]).toEqual(['VADD was run', 1]);
    });

  test('evicted keys come back', async () => {
    const flags = ['--maxmemory', '4mb', '--maxmemory-policy', 'allkeys-random'];
    const { reset, client } = await forkOf(flags, (parent) =>
      parent.mset(range(20, (n) => [n, n]).flat()),
    );
    for (let n = 0; n < 200; n++) await client.set(`big${n}`, 'x'.repeat(100_000));
    expect(await client.exists(range(20, String))).toBeLessThan(20);
    await reset();
    expect([await client.dbsize(), await client.exists(range(20, String))]).toEqual([20, 20]);
  });

  test.each([
    ['CONFIG', 'rows'],
    ['RESTORE', expect.stringContaining('unknown command')],
  ])('without %s, it is reset all the same', async (command, outcome) => {
    const { reset, client } = await forkOf(['--rename-command', command, 'hidden']);
    await client.incr('n');
    expect([await reset(), await client.get('n')]).toEqual([outcome, '1']);
  });
});
