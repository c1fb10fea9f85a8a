// What a reset goes back to, as it is kept in the helper's memory.
import { byTable, ofUsers, readCatalog, type Catalog, type Table } from './catalog';
import { readRows, type SavedRows } from './rows';
import { literal, type Rows, type Session } from './session';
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
  /** The next AUTO_INCREMENT value. Empty if it has none, or if the table was not looked at. */
  counter: string;
}

export interface Saved {
  catalog: Catalog;
  tables: Map<string, SavedTable>;
  /** Written before a mark, so that the server's counter may be ahead of the one in its files. */
  unsettled: Set<string>;
}

export const counterOf = ({ schema, name }: Table): string =>
  `SELECT auto_increment FROM information_schema.tables
    WHERE table_schema = ${literal(schema)} AND table_name = ${literal(name)}`;

/** The statistics may be far behind, and a file's name does not always give its table's. */
async function readSizes(session: Session): Promise<(id: string) => number> {
  const [estimates, files = []] = await session.run(
    `SELECT table_schema, table_name, data_length FROM information_schema.tables
      WHERE ${ofUsers('table_schema')}`,
    `SELECT name, file_size FROM information_schema.innodb_${session.isMariadb ? 'sys_' : ''}tablespaces`,
  );
  const estimatesOf = byTable(estimates);
  const filesOf = byTable(
    files.map(([name = '', size = '']) => [...name.split(/\/|#p#.*/i, 2), size]),
  );
  const sum = (rows: Rows): number => rows.reduce((bytes, [size]) => bytes + Number(size), 0);
  return (id) => Math.max(sum(estimatesOf(id)), sum(filesOf(id)));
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
  const sizeOf = await readSizes(session);
  for (const table of missing.sort((a, b) => sizeOf(a.id) - sizeOf(b.id))) {
    const room = sizeOf(table.id) > MAX_FILE_BYTES ? 0 : Math.min(left, MAX_TABLE_BYTES);
    const saved = await saveTable(session, table, room);
    tables.set(table.id, saved);
    // One that turns out too large counts as well, or many such would each be read in vain.
    left -= saved.rows === TOO_LARGE ? room / 2 : bytesOf(saved);
  }
  return { catalog, tables, unsettled: new Set(earlier?.saved.unsettled) };
}

const TOO_LARGE = 'is too large for Rewind to keep its rows in memory';

async function saveTable(session: Session, table: Table, room: number): Promise<SavedTable> {
  const triggers = await readTriggers(session, table);
  const rows =
    table.problem ??
    (triggers.every(canBeMadeAgain) ? undefined : 'has a trigger whose text is not UTF-8') ??
    (room >= 1 ? await readRows(session, table, room) : undefined) ??
    TOO_LARGE;
  // The server works a counter out when it first opens the table.
  const [, [[counter = ''] = []] = []] = table.countsRows
    ? await session.run(`SELECT 1 FROM ${table.id} LIMIT 0`, counterOf(table))
    : [];
  return { table, rows, triggers, counter };
}
