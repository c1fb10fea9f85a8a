// Which collections and indexes a server has.
import { deserialize } from 'bson';
import { documentsOf, type Reply, type Request, type Wire } from './wire';

/** The server writes to these by itself, and a reset leaves them as they are. */
export const BOOKKEEPING =
  /^local\.(oplog\.rs$|replset\.|startup_log$|system\.)|^config\.(system\.|(transactions|image_collection|external_validation_keys|analyzeShardKeySplitPoints)$|sampledQueries|tenantMigration|shard(Split|Merge))/;
/** The server keeps something of these in memory too, or writes to them in a way of its own. */
export const SPECIAL = /^(admin|config|local)\.|^[^.]*\.system\./;
export const ALL_AT_ONCE = { cursor: { batchSize: 1e9 } };
const UNAUTHORIZED = 13;

export interface Index {
  name: string;
  specification: Buffer;
  /** Which of its fields have ever held an array. That decides which plans a query can have. */
  arrays?: string;
}

export interface Collection {
  /** With its options and UUID. */
  definition: Buffer;
  indexes: Index[];
  /** Whether documents can be deleted from it and inserted freely. */
  isPlain: boolean;
  expires: boolean;
}

interface Definition {
  name: string;
  type: string;
  options: { capped?: boolean; expireAfterSeconds?: unknown; encryptedFields?: unknown };
}

/** A database's name has no dot. */
export function split(namespace: string): [database: string, collection: string] {
  const dot = namespace.indexOf('.');
  return [namespace.slice(0, dot), namespace.slice(dot + 1)];
}

/** A command whose first field names the collection. */
export function about(namespace: string, verb: string, more = {}, ...encoded: Buffer[]): Request {
  const [database, name] = split(namespace);
  return { database, command: { [verb]: name, ...more }, encoded };
}

const indexesIn = (reply: Reply): Index[] =>
  documentsOf(reply).map((specification) => ({
    name: String(deserialize(specification).name),
    specification,
  }));

export const areSame = (one?: Index, other?: Index): boolean =>
  !!one && !!other && one.specification.equals(other.specification);

/** By namespace. The indexes lack `arrays`. */
export async function readCatalog(wire: Wire): Promise<Map<string, Collection>> {
  const { databases } = await wire.run<{ databases: { name: string }[] }>('admin', {
    listDatabases: 1,
    nameOnly: true,
  });
  const catalog = new Map<string, Collection>();
  for (const { name: database } of databases) {
    const listed = documentsOf(await wire.run(database, { listCollections: 1, ...ALL_AT_ONCE }))
      .map((definition) => ({ ...(deserialize(definition) as Definition), definition }))
      .filter(({ name }) => !BOOKKEEPING.test(`${database}.${name}`));
    const replies = await wire.all(
      listed.map(({ name }) => about(`${database}.${name}`, 'listIndexes', ALL_AT_ONCE)),
    );
    listed.forEach(({ name, type, options, definition }, at) => {
      const [namespace, reply = {}] = [`${database}.${name}`, replies[at]];
      const isSpecial = SPECIAL.test(namespace);
      const hasNone = type === 'view' || (isSpecial && reply.code === UNAUTHORIZED);
      const indexes = hasNone ? [] : indexesIn(reply);
      const expiring = [options, ...indexes.map((each) => deserialize(each.specification))];
      catalog.set(namespace, {
        definition,
        indexes,
        isPlain: type === 'collection' && !isSpecial && !options.capped && !options.encryptedFields,
        expires: expiring.some((each) => each.expireAfterSeconds !== undefined),
      });
    });
  }
  return catalog;
}

/** With `arrays`, which only a query's plan shows. It is missing where no query can be forced to use the index. */
export async function readIndexes(wire: Wire, namespace: string): Promise<Index[]> {
  const [database, name] = split(namespace);
  const indexes = indexesIn(await wire.run(database, { listIndexes: name, ...ALL_AT_ONCE }));
  const secondary = indexes.filter((each) => each.name !== '_id_');
  const plans = await wire.all(
    secondary.map(({ name: hint }) => ({
      database,
      command: { explain: { find: name, hint }, verbosity: 'queryPlanner' },
    })),
  );
  secondary.forEach((index, at) => {
    const plan = JSON.stringify((plans[at] as { queryPlanner?: unknown }).queryPlanner ?? '');
    index.arrays = /"isMultiKey":.*?"isUnique"/.exec(plan)?.[0];
  });
  return indexes;
}
