// How the databases of two servers differ: their schemas, and their tables.
import type { ContentsDiff, TableDifference } from '../../../protocol';
import { NoAnswer } from '../../engines/connect';
import type { ComparedServer, Contents, Definitions, Schema, Table } from '../../engines/contents';
import { mapSettled } from '../../util/map-settled';
import { RowComparer, type Pair, type RowFindings } from './rows';

const MAX_SCHEMA_LENGTH = 750_000;

export interface CompareOptions {
  /** The time limit for reading the rows of all databases. */
  limitMs: number;
  /** The second server runs on a crash image of live data, so its volatile tables are empty. */
  isCrashImage: boolean;
  warn(message: string): void;
}

const union = (...lists: Iterable<string>[]): string[] =>
  [...new Set(lists.flatMap((list) => [...list]))].sort();

export async function compareContents(
  contents: Contents,
  servers: [ComparedServer, ComparedServer],
  options: CompareOptions,
): Promise<ContentsDiff> {
  const [had = [], has = []] = await mapSettled(servers, (each) => contents.databases(each));
  const result: ContentsDiff = {
    databases: [],
    tables: [],
    unchangedTables: 0,
    schema: { before: '', after: '' },
    notCompared: [...contents.notCompared],
    nouns: contents.nouns,
  };
  const ofServers = await mapSettled(
    servers,
    async (each) => contents.describeServer?.(each) ?? new Map<string, string>(),
  );
  compareDefinitions(result, { heading: 'Accounts', subject: 'accounts' }, ofServers);

  const described: { database: string; pairs: Pair[]; altered: string[] }[] = [];
  for (const database of union(had, has)) {
    const isIn = [had.includes(database), has.includes(database)];
    if (isIn.includes(false))
      result.databases.push({ name: database, change: isIn[1] ? 'added' : 'removed' });
    const name = JSON.stringify(database);
    const schemas = await mapSettled([...servers.entries()], async ([side, server]) =>
      isIn[side] ? contents.read(server, database, (reader) => reader.describe()) : undefined,
    ).catch((error: unknown) => {
      if (!(error instanceof NoAnswer) || error.kind !== 'login') throw error;
      result.notCompared.push(`the database ${name} (${error.message})`);
    });
    if (!schemas) continue;
    const altered = compareDefinitions(
      result,
      { heading: `Database ${name}`, subject: `the schema of ${name}` },
      schemas.map((schema) => schema?.definitions),
    );
    const pairs = pairsOf(schemas);
    if (pairs.length > 0) described.push({ database, pairs, altered });
  }

  const isLost = ({ sides }: Pair): boolean =>
    options.isCrashImage && sides[1]?.isVolatile === true;
  const endsAt = performance.now() + options.limitMs;
  for (const [index, { database, pairs, altered }] of described.entries()) {
    // One large database must leave the others some time.
    const limitMs = (endsAt - performance.now()) / Math.min(described.length - index, 2);
    const found = await new RowComparer(contents, servers, database, limitMs).compare(
      pairs.filter((pair) => !isLost(pair)),
    );
    for (const pair of pairs) {
      const rows = found.get(pair) ?? {};
      const difference = differenceOf(database, pair, altered.includes(pair.name), rows);
      if (!difference.schemaChanged && rows.rowsChanged === false) result.unchangedTables++;
      else result.tables.push(difference);
    }
  }
  if (Object.values(result.schema).some(({ length }) => length > MAX_SCHEMA_LENGTH))
    options.warn('The schemas differ in more than is shown.');
  return result;
}

function pairsOf([before, after]: (Schema | undefined)[]): Pair[] {
  const byName = (schema?: Schema): Map<string, Table> =>
    new Map(schema?.tables.map((table) => [table.name, table]));
  const [old, now] = [byName(before), byName(after)];
  return union(old.keys(), now.keys()).map((name) => ({
    name,
    sides: [old.get(name), now.get(name)],
  }));
}

/** Adds the differing definitions to the result, and gives their names. */
function compareDefinitions(
  { schema: texts, notCompared }: ContentsDiff,
  { heading, subject }: { heading: string; subject: string },
  [before, after]: (Definitions | undefined)[],
): string[] {
  if (typeof before === 'string' || typeof after === 'string') {
    notCompared.push(
      `${subject} (${[before, after].find((each) => typeof each === 'string') ?? ''})`,
    );
    return [];
  }
  const differing = union(before?.keys() ?? [], after?.keys() ?? []).filter(
    (name) => before?.get(name) !== after?.get(name),
  );
  const add = (old: string | undefined, now: string | undefined): void => {
    if (Math.max(texts.before.length, texts.after.length) > MAX_SCHEMA_LENGTH) return;
    if (old) texts.before += `${old}\n\n`;
    if (now) texts.after += `${now}\n\n`;
  };
  if (differing.length > 0) add(before && `-- ${heading}`, after && `-- ${heading}`);
  for (const name of differing) add(before?.get(name), after?.get(name));
  return differing;
}

function differenceOf(
  database: string,
  { name: table, sides: [old, now] }: Pair,
  isAltered: boolean,
  rows: RowFindings,
): TableDifference {
  const onlyIn = (one?: Table, other?: Table): string[] =>
    one && other ? [...one.columns.keys()].filter((column) => !other.columns.has(column)) : [];
  const [columnsAdded, columnsRemoved] = [onlyIn(now, old), onlyIn(old, now)];
  const schemaChanged = isAltered || columnsAdded.length + columnsRemoved.length > 0;
  const differs = schemaChanged || rows.rowsChanged;
  return {
    database,
    table,
    change: !old ? 'added' : !now ? 'removed' : differs ? 'changed' : 'unknown',
    schemaChanged,
    columnsAdded,
    columnsRemoved,
    ...rows,
  };
}
