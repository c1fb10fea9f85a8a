// What a reset goes back to, as it is kept in the helper's memory.
import { byTable, ofUsers, readCatalog, type Catalog, type Table } from './catalog';
import { readRows, type SavedRows } from './rows';
import type { Rows, Session } from './session';
import { canBeMadeAgain, readTriggers } from './triggers';

/** Of SQL, in which most values take twice their own size. The smallest tables come first. */
const MAX_BYTES = 64 << 20;
const MAX_TABLE_BYTES = 8 << 20;
/** A table that takes more room on disk is not even looked at. Files grow in large steps. */
const MAX_FILE_BYTES = 32 << 20;

export interface SavedTable {
  table: Table;
  /** Or why they are not saved, worded to follow the table's name. */
  rows: SavedRows | string;
  triggers: Rows;
  /** As SHOW CREATE TABLE gives it, with the next AUTO_INCREMENT value. Only for InnoDB. */
  definition?: string;
}

export interface Saved {
  catalog: Catalog;
  tables: Map<string, SavedTable>;
  /** Those whose counters or statistics may be other in the files than after a refill. */
  unsettled: Set<string>;
}

/** The statistics may be far behind, and a file's name does not always give its table's. */
async function readSizes(
  session: Session,
): Promise<(id: string) => { bytes: number; rows: number }> {
  const [estimates, files = []] = await session.run(
    `SELECT table_schema, table_name, data_length, table_rows FROM information_schema.tables
      WHERE ${ofUsers('table_schema')}`,
    `SELECT name, file_size FROM information_schema.innodb_${session.isMariadb ? 'sys_' : ''}tablespaces`,
  );
  const estimatesOf = byTable(estimates);
  const filesOf = byTable(
    files.map(([name = '', size = '']) => [...name.split(/\/|#p#.*/i, 2), size]),
  );
  const sum = (rows: Rows): number => rows.reduce((bytes, [size]) => bytes + Number(size), 0);
  return (id) => ({
    bytes: Math.max(sum(estimatesOf(id)), sum(filesOf(id))),
    rows: Number(estimatesOf(id)[0]?.[1]),
  });
}

/** With `earlier`, only the tables that have been written since are read. */
export async function save(
  session: Session,
  earlier?: { saved: Saved; written: Set<string> },
): Promise<Saved> {
  const catalog = earlier?.saved.catalog ?? (await readCatalog(session));
  const tables = new Map(earlier?.saved.tables);
  for (const id of earlier?.written ?? []) tables.delete(id);
  const bytesOf = ({ rows }: SavedTable): number =>
    typeof rows === 'string' ? 0 : rows.insert.length;
  let left = MAX_BYTES - [...tables.values()].reduce((sum, each) => sum + bytesOf(each), 0);
  const missing = [...catalog.tables.values()].filter(({ id }) => !tables.has(id));
  const unsettled = new Set(earlier?.saved.unsettled);
  const sizeOf = await readSizes(session);
  for (const table of missing.sort((a, b) => sizeOf(a.id).bytes - sizeOf(b.id).bytes)) {
    const size = sizeOf(table.id);
    const room = size.bytes > MAX_FILE_BYTES ? 0 : Math.min(left, MAX_TABLE_BYTES);
    const saved = await saveTable(session, table, room);
    tables.set(table.id, saved);
    if (session.isMariadb && typeof saved.rows !== 'string' && saved.rows.count !== size.rows)
      unsettled.add(table.id);
    // One that turns out too large counts as well, or many such would each be read in vain.
    left -= saved.rows === TOO_LARGE ? room / 2 : bytesOf(saved);
  }
  return { catalog, tables, unsettled };
}

const TOO_LARGE = 'is too large for Rewind to keep its rows in memory';

async function saveTable(session: Session, table: Table, room: number): Promise<SavedTable> {
  const triggers = await readTriggers(session, table);
  const rows =
    table.problem ??
    (triggers.every(canBeMadeAgain) ? undefined : 'has a trigger whose text is not UTF-8') ??
    (room >= 1 ? await readRows(session, table, room) : undefined) ??
    TOO_LARGE;
  const [[, definition] = []] = table.countsRows
    ? await session.rows(`SHOW CREATE TABLE ${table.id}`)
    : [];
  return { table, rows, triggers, definition };
}
