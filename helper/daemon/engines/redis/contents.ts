import { plainTable, type Contents, type TableSum } from '../contents';
import { infoOf, unlessRefused, withRedis, type Call } from './client';

const MODULUS = 2 ** 48;

/**
 * One step of a scan: the next cursor, a count and a sum of hashes. DUMP would not do for the usual
 * types, since a server orders the members of a large one anew at each start.
 */
const SUM_KEYS = `
local function number(text) return tonumber(string.sub(redis.sha1hex(text), 1, 12), 16) end
local function unordered(items, step)
  local sum = 0
  for at = 1, #items, step do
    sum = (sum + number(#items[at] .. ' ' .. table.concat(items, '', at, at + step - 1))) % 2^48
  end
  return string.format('%.0f', sum)
end
local function valueOf(key, kind)
  if kind == 'string' then return redis.call('GET', key) end
  if kind == 'set' then return unordered(redis.call('SMEMBERS', key), 1) end
  if kind == 'hash' then return unordered(redis.call('HGETALL', key), 2) end
  if kind == 'zset' then return unordered(redis.call('ZRANGE', key, 0, -1, 'WITHSCORES'), 2) end
  if kind == 'list' then return cmsgpack.pack(redis.call('LRANGE', key, 0, -1)) end
  return redis.call('DUMP', key)
end
local page, sum = redis.call('SCAN', ARGV[1], 'COUNT', 1000), 0
for _, key in ipairs(page[2]) do
  local kind = redis.call('TYPE', key).ok
  local expiry = redis.pcall('PEXPIRETIME', key)
  if type(expiry) ~= 'number' then expiry = math.min(redis.call('TTL', key), 0) end
  sum = (sum + number(cmsgpack.pack(key, kind, expiry, valueOf(key, kind)))) % 2^48
end
return { page[1], #page[2], sum }`;

async function sumKeys(call: Call, limitMs: number): Promise<TableSum | undefined> {
  const endsAt = performance.now() + limitMs;
  let [cursor, rows, hash] = ['0', 0, 0];
  do {
    if (performance.now() > endsAt) return undefined;
    const reply = await call('EVAL', SUM_KEYS, '0', cursor);
    const [next, count, sum] = reply as [string, number, number];
    [cursor, rows, hash] = [next, rows + count, (hash + sum) % MODULUS];
  } while (cursor !== '0');
  return { rows, hash: String(hash) };
}

export const contents: Contents = {
  nouns: { table: 'database', row: 'key', all: 'keys' },
  notCompared: [
    'functions',
    'the expiry of hash fields, and before Redis 7 its time for keys',
    'users and server settings',
  ],

  // INFO lists no database without keys, but db0 always exists.
  databases: (running) =>
    withRedis(running, async (call) => [
      ...new Set(['db0', ...Object.keys(await infoOf(call, 'keyspace'))]),
    ]),

  read: (running, database, work) =>
    withRedis(running, async (call) => {
      if (database !== 'db0') await call('SELECT', database.slice(2));
      return work({
        describe: () => Promise.resolve({ tables: [plainTable('keys')], definitions: new Map() }),
        sum: (_, limitMs) => sumKeys(call, limitMs).catch(unlessRefused),
      });
    }),
};
