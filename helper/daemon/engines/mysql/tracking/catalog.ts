// The tables of a server, and how they hang together. A table's id is its quoted, qualified name.
import { quoted } from '../client';
import type { Rows, Session } from './session';

export interface Column {
  name: string;
  type: string;
  /** `STORED` or `VIRTUAL`, for one whose values the server computes. */
  generated?: string;
}

export interface Table {
  id: string;
  schema: string;
  name: string;
  isSequence: boolean;
  /** Set if the server counts each row that is written to it. */
  countsRows: boolean;
  /** Why a refill would not give what its files give, worded to follow its name. */
  problem?: string;
  columns: Column[];
  /** The names of those that a refill would fire, in the order in which they fire. */
  triggers: string[];
  /** The foreign keys that refer to it. */
  children: ForeignKey[];
}

interface ForeignKey {
  child: string;
  columns: string[];
  referenced: string[];
  onUpdate: string;
  onDelete: string;
}

export interface Catalog {
  tables: Map<string, Table>;
  events: number;
}

export const idOf = (schema: string, name: string): string => `${quoted(schema)}.${quoted(name)}`;

/** For a message. */
export const shown = (id: string): string => id.replace(/\p{C}/gu, ' ').slice(0, 150);

/** Compared as bytes, since a user's schema may be called "MySQL". */
export const ofUsers = (column: string): string =>
  `CAST(${column} AS BINARY) NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')`;

// No joins: MariaDB compares these names without regard to case.
const QUERIES = [
  `SELECT table_schema, table_name, table_type, engine FROM information_schema.tables
    WHERE ${ofUsers('table_schema')} AND table_type <> 'VIEW'`,
  `SELECT table_schema, table_name, column_name, data_type, extra FROM information_schema.columns
    WHERE ${ofUsers('table_schema')} ORDER BY ordinal_position`,
  `SELECT table_schema, table_name, index_type FROM information_schema.statistics
    WHERE ${ofUsers('table_schema')} AND index_type IN ('FULLTEXT', 'SPATIAL', 'VECTOR')`,
  `SELECT event_object_schema, event_object_table, trigger_name FROM information_schema.triggers
    WHERE event_manipulation <> 'UPDATE' ORDER BY action_order`,
  `SELECT constraint_schema, table_name, constraint_name, update_rule, delete_rule
    FROM information_schema.referential_constraints`,
  `SELECT table_schema, table_name, constraint_name, lower(column_name), lower(referenced_column_name),
      referenced_table_schema, referenced_table_name
    FROM information_schema.key_column_usage WHERE referenced_table_name IS NOT NULL`,
  'SELECT 1 FROM information_schema.events',
];

/** Groups rows by the table that their first two fields name. Gives the other fields. */
export function byTable(rows: Rows = []): (id: string) => Rows {
  const groups = new Map<string, Rows>();
  for (const [schema = '', name = '', ...fields] of rows) {
    const id = idOf(schema, name);
    if (!groups.get(id)?.push(fields)) groups.set(id, [fields]);
  }
  return (id) => groups.get(id) ?? [];
}

function problemOf(type: string, engine: string, index?: string): string | undefined {
  // Others fill the holes that deleted rows leave, so that the order of their rows would differ.
  if (engine !== 'InnoDB') return `uses the ${engine} engine`;
  if (type !== 'BASE TABLE' && type !== 'SEQUENCE') return `is ${type.toLowerCase()}`;
  // Relevance counts deleted rows, and the shape of an R-tree or a graph of vectors depends on its history.
  return index && `has a ${index.toLowerCase()} index`;
}

export async function readCatalog(session: Session): Promise<Catalog> {
  const results: Rows[] = [];
  // One at a time, since the limit on a reply's length is for each round trip.
  for (const sql of QUERIES) results.push(await session.rows(sql));
  const [listed = [], columns, indexes, triggers, rules = [], keys, events = []] = results;
  const [columnsOf, indexesOf] = [byTable(columns), byTable(indexes)];
  const [triggersOf, keysOf] = [byTable(triggers), byTable(keys)];
  const tables = new Map<string, Table>();
  for (const [schema = '', name = '', type = '', engine = ''] of listed) {
    const id = idOf(schema, name);
    tables.set(id, {
      ...{ id, schema, name, children: [] },
      isSequence: type === 'SEQUENCE',
      countsRows: engine === 'InnoDB' && type !== 'SEQUENCE',
      problem: problemOf(type, engine, indexesOf(id)[0]?.[0]),
      columns: columnsOf(id).map(([column = '', kind = '', extra = '']) => ({
        name: column,
        type: kind,
        generated: /(STORED|VIRTUAL) GENERATED/.exec(extra)?.[1],
      })),
      triggers: triggersOf(id).flat(),
    });
  }
  for (const [schema = '', name = '', constraint, onUpdate = '', onDelete = ''] of rules) {
    const child = idOf(schema, name);
    const parts = keysOf(child).filter(([each]) => each === constraint);
    const field = (index: number): string[] => parts.map((part) => part[index] ?? '');
    const [, , , parentSchema = '', parent = ''] = parts[0] ?? [];
    const key = { child, columns: field(1), referenced: field(2), onUpdate, onDelete };
    tables.get(idOf(parentSchema, parent))?.children.push(key);
  }
  return { tables, events: events.length };
}

/** The tables that a change to this one may cascade to. InnoDB does that itself, and counts nothing. */
export function cascadesOf({ tables }: Catalog, id: string, change: 'update' | 'delete'): string[] {
  const followed = { update: new Set<ForeignKey>(), delete: new Set<ForeignKey>() };
  const follow = (parent: string, kind: typeof change, changed?: string[]): void => {
    const table = tables.get(parent);
    // A generated column may change along with any other.
    const columns = table?.columns.some(({ generated }) => generated) ? undefined : changed;
    for (const key of table?.children ?? []) {
      const rule = kind === 'update' ? key.onUpdate : key.onDelete;
      if (rule === 'RESTRICT' || rule === 'NO ACTION' || followed[kind].has(key)) continue;
      if (columns && !key.referenced.some((column) => columns.includes(column))) continue;
      followed[kind].add(key);
      if (kind === 'delete' && rule === 'CASCADE') follow(key.child, 'delete');
      else follow(key.child, 'update', key.columns);
    }
  };
  follow(id, change);
  return [...followed.update, ...followed.delete].map(({ child }) => child);
}
