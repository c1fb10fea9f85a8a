// A database's tables, from its catalogs, and their definitions.
import {
  addDefinition,
  groupByFirst,
  type ComparedServer,
  type Schema,
  type Table,
} from '../contents';
import { dumpSchema } from './dump';

const IS_LISTED = `relkind IN ('r', 'm') AND relnamespace::regnamespace::text !~ '^(pg_|information_schema$)'`;

// A partitioned table's rows are counted in its partitions.
const TABLES = `
  SELECT c.oid, format('%I.%I', nspname, relname),
    CASE WHEN nspname || relname ~ '[.]' THEN format('%I.%I', nspname, relname)
      WHEN nspname = 'public' THEN relname::text ELSE nspname || '.' || relname END,
    relkind, relispopulated, relpersistence, reltuples::bigint, pg_table_size(c.oid)
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE ${IS_LISTED}`;

const COLUMNS = `
  SELECT attrelid, attname, quote_ident(attname),
    EXISTS (SELECT FROM pg_index WHERE indrelid = attrelid AND indisprimary AND attnum = ANY (indkey))
  FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
  WHERE attnum > 0 AND NOT attisdropped AND ${IS_LISTED} ORDER BY attnum`;

export async function describe(
  running: ComparedServer,
  database: string,
  query: (sql: string) => Promise<string[][]>,
): Promise<Schema> {
  const columnsOf = groupByFirst(await query(COLUMNS));
  const rows = await query(TABLES);
  const names = new Map(rows.map(([, quoted = '', name = '']) => [quoted, name]));
  const definitions = await dumpSchema(running, database, names);
  const tables = rows.map((row): Table => {
    const [oid = '', quoted = '', name = '', kind, isFilled, persistence, count, bytes] = row;
    // A dump of the schema leaves out whether a materialized view can be read.
    if (kind === 'm' && isFilled === 't' && typeof definitions !== 'string')
      addDefinition(definitions, name, `REFRESH MATERIALIZED VIEW ${quoted};`);
    const columns = columnsOf.get(oid) ?? [];
    return {
      name,
      source: isFilled === 't' ? `ONLY ${quoted}` : `unnest(NULL::${quoted}[])`,
      columns: new Map(columns.map(([column = '', sql = '']) => [column, sql])),
      key: columns.filter(([, , isKey]) => isKey === 't').map(([column = '']) => column),
      estimatedRows: Number(count) < 0 ? undefined : Number(count),
      bytes: Number(bytes),
      isVolatile: persistence === 'u',
    };
  });
  return { tables, definitions };
}
