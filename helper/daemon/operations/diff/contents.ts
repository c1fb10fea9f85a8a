// How the databases of two servers differ: their schemas, and their tables.
import type { ContentsDiff, TableDifference } from '../../../protocol';
import type { Contents, Schema, Table } from '../../engines/contents';
import type { Running } from '../../engines/engine';
import { mapSettled } from '../../util/map-settled';
import { RowComparer, type Pair, type RowFindings } from './rows';

const MAX_SCHEMA_LENGTH = 750_000;
/** Reading a larger table takes seconds, so its files are believed if they say that it is as it was. */
const LARGE_BYTES = 64 << 20;

export interface Terms {
  /** For all the reading of rows. */
  limitMs: number;
  /** The second server runs on a crash image of a server that still has all its data. */
  isCrashImage: boolean;
  isUntouched(database: string, table: string): boolean;
  warn(message: string): void;
}

const union = (...lists: Iterable<string>[]): string[] =>
  [...new Set(lists.flatMap((list) => [...list]))].sort();

export async function compareContents(
  contents: Contents,
  servers: [Running, Running],
  terms: Terms,
): Promise<ContentsDiff> {
  const [had = [], has = []] = await mapSettled(servers, (each) => contents.databases(each));
  const result: ContentsDiff = {
    databases: [],
    tables: [],
    unchangedTables: 0,
    schema: { before: '', after: '' },
  };
  const endsAt = performance.now() + terms.limitMs;
  const names = union(had, has);
  for (const [index, database] of names.entries()) {
    const isIn = [had.includes(database), has.includes(database)];
    if (isIn.includes(false))
      result.databases.push({ name: database, change: isIn[1] ? 'added' : 'removed' });
    const [before, after] = await mapSettled([...servers.entries()], async ([side, server]) =>
      isIn[side] ? contents.read(server, database, (reader) => reader.describe()) : undefined,
    );
    addDefinitions(result.schema, database, before, after);

    const pairs = pairsOf(before, after);
    const isSettled = ({ name, sides }: Pair): boolean =>
      sides.every((table) => table && table.bytes > LARGE_BYTES) &&
      terms.isUntouched(database, name);
    const isLost = ({ sides }: Pair): boolean =>
      terms.isCrashImage && sides[1]?.isVolatile === true;
    // One large database must leave the others some time.
    const limitMs = (endsAt - performance.now()) / Math.min(names.length - index, 2);
    const comparer = new RowComparer(contents, servers, database, limitMs);
    const found = await comparer.compare(pairs.filter((pair) => !isSettled(pair) && !isLost(pair)));
    for (const pair of pairs) {
      const rows = isSettled(pair) ? { rowsChanged: false } : (found.get(pair) ?? {});
      const schemaChanged =
        before?.definitions.get(pair.name) !== after?.definitions.get(pair.name);
      if (!schemaChanged && rows.rowsChanged === false) result.unchangedTables++;
      else result.tables.push(differenceOf(database, pair, schemaChanged, rows));
    }
  }
  if (Object.values(result.schema).some(({ length }) => length > MAX_SCHEMA_LENGTH))
    terms.warn('The schemas differ in more than is shown.');
  return result;
}

function pairsOf(before?: Schema, after?: Schema): Pair[] {
  const byName = (schema?: Schema): Map<string, Table> =>
    new Map(schema?.tables.map((table) => [table.name, table]));
  const [old, now] = [byName(before), byName(after)];
  return union(old.keys(), now.keys()).map((name) => ({
    name,
    sides: [old.get(name), now.get(name)],
  }));
}

function addDefinitions(
  texts: ContentsDiff['schema'],
  database: string,
  before?: Schema,
  after?: Schema,
): void {
  const differing = union(before?.definitions.keys() ?? [], after?.definitions.keys() ?? []).filter(
    (name) => before?.definitions.get(name) !== after?.definitions.get(name),
  );
  if (differing.length === 0 && before && after) return;
  const add = (old: string | undefined, now: string | undefined): void => {
    if (Math.max(texts.before.length, texts.after.length) > MAX_SCHEMA_LENGTH) return;
    if (old) texts.before += `${old}\n\n`;
    if (now) texts.after += `${now}\n\n`;
  };
  const heading = `-- Database ${JSON.stringify(database)}`;
  add(before && heading, after && heading);
  for (const name of differing) add(before?.definitions.get(name), after?.definitions.get(name));
}

function differenceOf(
  database: string,
  { name: table, sides: [old, now] }: Pair,
  schemaChanged: boolean,
  rows: RowFindings,
): TableDifference {
  const onlyIn = (one?: Table, other?: Table): string[] =>
    one && other ? [...one.columns.keys()].filter((column) => !other.columns.has(column)) : [];
  const differs = schemaChanged || rows.rowsChanged;
  return {
    database,
    table,
    change: !old ? 'added' : !now ? 'removed' : differs ? 'changed' : 'unknown',
    schemaChanged,
    columnsAdded: onlyIn(now, old),
    columnsRemoved: onlyIn(old, now),
    ...rows,
  };
}
