import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import { MongoClient } from 'mongodb';

const range = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const DOCUMENTS = range(100, (n) => ({ _id: n, name: `name ${n}`, amount: n }));

export async function open(url) {
  const client = await MongoClient.connect(url);
  const app = client.db('app');
  const all = range(60, (n) => app.collection(`c${n}`));
  const seed = () => Promise.all(all.map((each) => each.insertMany(DOCUMENTS)));
  return {
    seed,
    async seedLarge() {
      // Random, so that it takes as much room on disk.
      for (let batch = 0; batch < 100; batch++)
        await app.collection('large').insertMany(range(2500, () => ({ data: randomBytes(4096) })));
    },
    async write() {
      await all[0].updateOne({ _id: 1 }, { $set: { amount: -1 } });
      await all[1].insertOne({ _id: 100, name: 'new', amount: 0 });
      await all[2].deleteOne({ _id: 1 });
    },
    async read() {
      for (const each of all.slice(0, 3)) await each.findOne({ _id: 1 });
    },
    async byHand() {
      await Promise.all(all.map((each) => each.deleteMany({})));
      await seed();
    },
    check: async () => assert.equal((await all[0].findOne({ _id: 1 })).amount, 1),
    end: () => client.close(),
  };
}
