// How the databases of two servers differ: their schemas, and their tables.
import { isDeepStrictEqual } from 'node:util';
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
  /** Whether a file of the data directory, with its further segments, is the same on both sides. */
  isUntouched(file: string): boolean;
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
  const described: { database: string; pairs: Pair[]; altered: Set<Pair> }[] = [];
  for (const database of union(had, has)) {
    const isIn = [had.includes(database), has.includes(database)];
    if (isIn.includes(false))
      result.databases.push({ name: database, change: isIn[1] ? 'added' : 'removed' });
    const [before, after] = await mapSettled([...servers.entries()], async ([side, server]) =>
      isIn[side] ? contents.read(server, database, (reader) => reader.describe()) : undefined,
    );
    addDefinitions(result.schema, database, before, after);
    const pairs = pairsOf(before, after);
    const altered = pairs.filter(
      ({ name }) => before?.definitions.get(name) !== after?.definitions.get(name),
    );
    if (pairs.length > 0) described.push({ database, pairs, altered: new Set(altered) });
  }

  const isLost = ({ sides }: Pair): boolean => terms.isCrashImage && sides[1]?.isVolatile === true;
  const endsAt = performance.now() + terms.limitMs;
  for (const [index, { database, pairs, altered }] of described.entries()) {
    // One large database must leave the others some time.
    const limitMs = (endsAt - performance.now()) / Math.min(described.length - index, 2);
    const settled = new Set(pairs.filter((pair) => isSettled(pair, terms)));
    const found = await new RowComparer(contents, servers, database, limitMs).compare(
      pairs.filter((pair) => !settled.has(pair) && !isLost(pair)),
    );
    for (const pair of pairs) {
      const rows = settled.has(pair) ? { rowsChanged: false } : (found.get(pair) ?? {});
      if (!altered.has(pair) && rows.rowsChanged === false) result.unchangedTables++;
      else result.tables.push(differenceOf(database, pair, altered.has(pair), rows));
    }
  }
  if (Object.values(result.schema).some(({ length }) => length > MAX_SCHEMA_LENGTH))
    terms.warn('The schemas differ in more than is shown.');
  return result;
}

/** Renaming tables, or dropping a column and adding it again, changes rows and touches no file. */
function isSettled({ sides: [old, now] }: Pair, terms: Terms): boolean {
  return (
    old?.storage !== undefined &&
    old.bytes > LARGE_BYTES &&
    isDeepStrictEqual(old.storage, now?.storage) &&
    old.storage.files.every((file) => terms.isUntouched(file))
  );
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
