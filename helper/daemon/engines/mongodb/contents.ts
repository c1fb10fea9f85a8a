import { plainTable, type Contents, type Schema, type TableSum } from '../contents';
import { firstBatch, withMongo, type Run } from './client';

const OWN_DATABASES = ['config', 'local'];
/** The server maintains these collections. Those with users and roles are still compared. */
const OWN_COLLECTIONS = ['system.keys', 'system.profile', 'system.version', 'system.views'];
/** One batch holds every result, or else the reply is too long and the command fails. */
const ALL_AT_ONCE = { cursor: { batchSize: 1e9 } };

async function describe(run: Run, database: string): Promise<Schema> {
  const { BSON } = await import('mongodb');
  const list = <T>(command: object): Promise<T[]> =>
    firstBatch(run, { ...command, ...ALL_AT_ONCE }, database);
  const all = await list<{ name: string; type: string; options: object }>({ listCollections: 1 });
  const collections = all.filter(({ name }) => !OWN_COLLECTIONS.includes(name));
  const definitions = new Map<string, string>();
  for (const { name, type, options } of collections) {
    const indexes = type === 'collection' ? await list<object>({ listIndexes: name }) : [];
    const lines = [
      BSON.EJSON.stringify({ [type]: name, ...options }),
      ...indexes.map((index) => `  index ${BSON.EJSON.stringify(index)}`).sort(),
    ];
    definitions.set(name, lines.join('\n'));
  }
  const stored = collections.filter(({ type }) => type === 'collection');
  return { tables: stored.map(({ name }) => plainTable(name)), definitions };
}

async function sum(run: Run, database: string, name: string, maxTimeMS: number): Promise<TableSum> {
  // The count that the server keeps can be wrong after a crash.
  const count = { aggregate: name, pipeline: [{ $count: 'rows' }], cursor: {}, maxTimeMS };
  const [counted] = await firstBatch<{ rows: number }>(run, count, database);
  const { collections } = await run<{ collections: Partial<Record<string, string>> }>(
    { dbHash: 1, collections: [name], maxTimeMS },
    database,
  );
  return { rows: counted?.rows ?? 0, hash: collections[name] };
}

export const contents: Contents = {
  nouns: { table: 'collection', row: 'document', all: 'collections or indexes' },
  notCompared: ['the oplog', 'server settings'],

  databases: (running) =>
    withMongo(running, async (run) => {
      const { databases } = await run<{ databases: { name: string }[] }>({
        listDatabases: 1,
        nameOnly: true,
      });
      return databases.map(({ name }) => name).filter((name) => !OWN_DATABASES.includes(name));
    }),

  read: (running, database, work) =>
    withMongo(running, (run) =>
      work({
        describe: () => describe(run, database),
        sum: ({ name }, limitMs) =>
          sum(run, database, name, Math.ceil(limitMs)).catch((error: unknown) => {
            if ((error as Error).name !== 'MongoServerError') throw error;
            return undefined;
          }),
      }),
    ),
};
