// Reads the leading columns of four of Postgres's catalogs, which have kept their places for many
// releases. The files are not trusted, and may be half written: what makes no sense is passed over.
import type { ReadFile, TableLocation, TableResolver } from '../capabilities/comparing';

const CATALOG = { database: 1262, class: 1259, index: 2610, namespace: 2615 };
const FIRST_USER_OID = 16_384;
const NAME_BYTES = 64;
const CLASS_COLUMN = { namespace: 68, filenode: 88 };
/** These are bits of a row's t_infomask. */
const [HAS_OID, LOCK_ONLY, XMIN_BITS, XMIN_INVALID, XMAX_INVALID] = [8, 0x80, 0x300, 0x200, 0x800];

type Table = Omit<TableLocation, 'database'>;

export function postgresTables(read: ReadFile): TableResolver {
  let databases: Promise<Map<number, string>> | undefined;
  const tables = new Map<string, Promise<Map<number, Table>>>();
  return async (path) => {
    const [, oid, file] = /^base\/(\d+)(?:\/(.+))?$/.exec(path) ?? [];
    if (oid === undefined) return undefined;
    databases ??= mappedCatalog(read, 'global', CATALOG.database).then(namesByOid);
    const database = (await databases).get(Number(oid));
    if (database === undefined) return undefined;
    if (file === undefined) return { database, defining: true };
    // This file is a cache, which the server rewrites at each start.
    if (file.startsWith('pg_internal.init')) return undefined;
    if (!tables.has(oid)) tables.set(oid, tablesByFilenode(read, `base/${oid}`));
    const found = (await tables.get(oid))?.get(parseInt(file, 10));
    return { database, table: found?.table, defining: /^\d+$/.test(file) && !!found?.defining };
  };
}

async function tablesByFilenode(read: ReadFile, folder: string): Promise<Map<number, Table>> {
  const rows = await mappedCatalog(read, folder, CATALOG.class);
  const classes = new Map(rows.map((row) => [column(row, 0), row]));
  const catalog = async (oid: number): Promise<Buffer[]> =>
    rowsOf(await read(`${folder}/${column(classes.get(oid), CLASS_COLUMN.filenode)}`));
  const schemas = namesByOid(await catalog(CATALOG.namespace));
  const indexes = await catalog(CATALOG.index);
  const indexed = new Map(indexes.map((row) => [column(row, 0), column(row, 4)]));

  const tables = new Map<number, Table>();
  for (const row of rows) {
    const own = column(row, 0);
    const heap = indexed.get(own) ?? own;
    const oid = Number(/^pg_toast_(\d+)$/.exec(nameOf(classes.get(heap)))?.[1] ?? heap);
    const table = classes.get(oid);
    const schema = schemas.get(column(table, CLASS_COLUMN.namespace)) ?? 'public';
    if (!table || oid < FIRST_USER_OID) continue;
    const name = schema === 'public' ? nameOf(table) : `${schema}.${nameOf(table)}`;
    tables.set(column(row, CLASS_COLUMN.filenode), { table: name, defining: oid === own });
  }
  return tables;
}

/** The file of a catalog that pg_class cannot name is in pg_filenode.map. */
async function mappedCatalog(read: ReadFile, folder: string, oid: number): Promise<Buffer[]> {
  const map = await read(`${folder}/pg_filenode.map`);
  for (let index = 0; index < Math.min(column(map, 4), 64); index++) {
    if (column(map, 8 + 8 * index) === oid)
      return rowsOf(await read(`${folder}/${column(map, 12 + 8 * index)}`));
  }
  return [];
}

/** Each row's columns, starting with its oid. Superseded rows come first, so that later ones win. */
function rowsOf(file: Buffer = Buffer.alloc(0)): Buffer[] {
  const [old, current]: [Buffer[], Buffer[]] = [[], []];
  const pageBytes = Math.max((column(file, 16) >>> 16) & 0xff00 || 8192, 1024);
  for (let start = 0; start + pageBytes <= file.length; start += pageBytes) {
    const page = file.subarray(start, start + pageBytes);
    for (let at = 24; at < Math.min(page.readUInt16LE(12), pageBytes); at += 4) {
      const pointer = page.readUInt32LE(at);
      const row = page.subarray(pointer & 0x7fff, (pointer & 0x7fff) + (pointer >>> 17));
      if (((pointer >>> 15) & 3) !== 1 || row.length < 24) continue;
      const flags = row.readUInt16LE(20);
      if ((flags & XMIN_BITS) === XMIN_INVALID) continue;
      const isCurrent = column(row, 4) === 0 || (flags & (XMAX_INVALID | LOCK_ONLY)) !== 0;
      // Before version 12 the oid was the header's last field.
      (isCurrent ? current : old).push(row.subarray(row.readUInt8(22) - (flags & HAS_OID ? 4 : 0)));
    }
  }
  return [...old, ...current];
}

const column = (row: Buffer | undefined, at: number): number =>
  row && at + 4 <= row.length ? row.readUInt32LE(at) : 0;

const nameOf = (row: Buffer | undefined): string =>
  row?.toString('utf8', 4, 4 + NAME_BYTES).split('\0')[0] ?? '';

const namesByOid = (rows: Buffer[]): Map<number, string> =>
  new Map(rows.map((row) => [column(row, 0), nameOf(row)]));
