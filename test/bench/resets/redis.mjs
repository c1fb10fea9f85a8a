import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import { Redis } from 'ioredis';

const pairs = (count, make) => Array.from({ length: count }, (_, n) => make(n)).flat();
const KEYS = pairs(1000, (n) => [`key:${n}`, `value ${n}`]);

export async function open(url) {
  const client = new Redis(url, { lazyConnect: true });
  await client.connect();
  return {
    seed: () => client.mset(KEYS),
    /** A million keys in a database of their own, which `byHand` leaves alone. */
    async seedLarge() {
      await client.select(1);
      for (let batch = 0; batch < 1000; batch++)
        await client.mset(pairs(1000, (n) => [`large:${batch}:${n}`, randomBytes(1024)]));
      await client.select(0);
    },
    async write() {
      await client.set('key:1', 'changed');
      await client.set('new', 'value');
      await client.del('key:2');
    },
    async read() {
      for (const n of [1, 2, 3]) await client.get(`key:${n}`);
    },
    byHand: () => client.pipeline().flushdb().mset(KEYS).exec(),
    check: async () => assert.equal(await client.get('key:1'), 'value 1'),
    end: () => client.disconnect(),
  };
}
