import { byFirst, type Contents, type Schema, type Table } from '../contents';
import { withMysql, type Query } from './client';

const OWN_DATABASES = ['mysql', 'information_schema', 'performance_schema', 'sys'];

const quoted = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

const TABLES = `
  SELECT table_name, table_rows, data_length, engine FROM information_schema.tables
  WHERE table_schema = DATABASE() AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')`;
const COLUMNS = `
  SELECT table_name, column_name, column_key, data_type FROM information_schema.columns
  WHERE table_schema = DATABASE() ORDER BY ordinal_position`;
const TRIGGERS = `
  SELECT event_object_table, trigger_name, action_timing, event_manipulation, action_statement
  FROM information_schema.triggers WHERE trigger_schema = DATABASE() ORDER BY trigger_name`;
const VIEWS = `
  SELECT table_name, view_definition FROM information_schema.views WHERE table_schema = DATABASE()`;
const ROUTINES = `
  SELECT routine_name, routine_type FROM information_schema.routines
  WHERE routine_schema = DATABASE() AND routine_type IN ('FUNCTION', 'PROCEDURE')`;
const EVENTS = `
  SELECT event_name FROM information_schema.events WHERE event_schema = DATABASE()`;

function valueOf(column: string, type: string): string {
  // A float's own text has six digits.
  if (type === 'float') return `${quoted(column)} + 0e0`;
  // A text longer than max_allowed_packet would become NULL.
  return /^(medium|long)(blob|text)$/.test(type) ? `SHA2(${quoted(column)}, 256)` : quoted(column);
}

async function describe(query: Query): Promise<Schema> {
  const columnsOf = byFirst(await query(COLUMNS));
  const triggersOf = byFirst(await query(TRIGGERS));
  const definitions = new Map<string, string>();
  const tables: Table[] = [];
  for (const [name = '', rows, bytes, engine] of await query(TABLES)) {
    const [[, create = ''] = []] = await query(`SHOW CREATE TABLE ${quoted(name)}`);
    const triggers = (triggersOf.get(name) ?? []).map(
      ([trigger = '', timing = '', event = '', statement = '']) =>
        `CREATE TRIGGER ${quoted(trigger)} ${timing} ${event} ON ${quoted(name)} FOR EACH ROW ${statement}`,
    );
    // The next key is data, not schema.
    const plain = create.replace(/^(\) .*?) AUTO_INCREMENT=\d+/m, '$1');
    definitions.set(name, `${[plain, ...triggers].join(';\n')};`);
    const columns = columnsOf.get(name) ?? [];
    tables.push({
      name,
      source: quoted(name),
      columns: new Map(
        columns.map(([column = '', , type = '']) => [column, valueOf(column, type)]),
      ),
      key: columns.filter(([, key]) => key === 'PRI').map(([column = '']) => column),
      estimatedRows: Number(rows) || undefined,
      bytes: Number(bytes) || 0,
      isVolatile: engine === 'MEMORY',
    });
  }
  for (const [name = '', select = ''] of await query(VIEWS))
    definitions.set(`view ${name}`, `CREATE VIEW ${quoted(name)} AS\n${select};`);
  for (const [name = '', type = ''] of await query(ROUTINES)) {
    const kind = type === 'FUNCTION' ? 'FUNCTION' : 'PROCEDURE';
    const [[, , create = ''] = []] = await query(`SHOW CREATE ${kind} ${quoted(name)}`);
    definitions.set(`${kind.toLowerCase()} ${name}`, `${create};`);
  }
  for (const [name = ''] of await query(EVENTS)) {
    const [[, , , create = ''] = []] = await query(`SHOW CREATE EVENT ${quoted(name)}`);
    definitions.set(`event ${name}`, `${create};`);
  }
  return { tables, definitions };
}

export const contents: Contents = {
  databases: (running) =>
    withMysql(running, async (query) =>
      (await query('SHOW DATABASES')).flat().filter((name) => !OWN_DATABASES.includes(name)),
    ),

  read: (running, database, work) =>
    withMysql(running, async (query) => {
      await query(`USE ${quoted(database)}`);
      await query("SET time_zone = '+00:00', sql_mode = ''");
      return work({
        describe: () => describe(query),
        select(rest, limitMs) {
          const ms = Math.ceil(limitMs);
          // MariaDB reads the first of these comments, and MySQL the second.
          const select = `/*M! SET STATEMENT max_statement_time = ${ms / 1000} FOR */ SELECT /*+ MAX_EXECUTION_TIME(${ms}) */`;
          return query(`${select} ${rest}`).catch((error: unknown) => {
            if ((error as { sqlMessage?: string }).sqlMessage === undefined) throw error;
            return undefined;
          });
        },
      });
    }),

  hashOf(columns) {
    const values = ["''", ...columns.map((column) => `QUOTE(CAST(${column} AS BINARY))`)];
    return `CAST(CONV(LEFT(SHA2(CONCAT_WS(',', ${values.join()}), 256), 13), 16, 10) AS UNSIGNED)`;
  },
};
