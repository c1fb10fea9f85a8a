import { groupByFirst, SQL_NOUNS, type Contents, type Schema, type Table } from '../contents';
import { quoted, refusalIn, withMysql, type Query } from './client';
import { describeAccounts, describeDatabase } from './definitions';

const OWN_DATABASES = ['mysql', 'information_schema', 'performance_schema', 'sys'];

const TABLES = `
  SELECT table_name, table_rows, data_length, engine, table_type FROM information_schema.tables
  WHERE table_schema = DATABASE() AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')`;
const COLUMNS = `
  SELECT table_name, column_name, column_key, data_type FROM information_schema.columns
  WHERE table_schema = DATABASE() ORDER BY ordinal_position`;

function valueOf(column: string, type: string): string {
  // A float prints with only six digits, so it is made a double first.
  if (type === 'float') return `${quoted(column)} + 0e0`;
  // A text longer than max_allowed_packet would become NULL.
  return /^(medium|long)(blob|text)$/.test(type) ? `SHA2(${quoted(column)}, 256)` : quoted(column);
}

async function describe(query: Query, database: string): Promise<Schema> {
  const columnsOf = groupByFirst(await query(COLUMNS));
  const tables = (await query(TABLES)).map(([name = '', rows, bytes, engine, type]): Table => {
    const columns = columnsOf.get(name) ?? [];
    return {
      name,
      source: `${quoted(name)}${type === 'SYSTEM VERSIONED' ? ' FOR SYSTEM_TIME ALL' : ''}`,
      columns: new Map(
        columns.map(([column = '', , kind = '']) => [column, valueOf(column, kind)]),
      ),
      key: columns.filter(([, key]) => key === 'PRI').map(([column = '']) => column),
      estimatedRows: Number(rows) || undefined,
      bytes: Number(bytes) || 0,
      isVolatile: engine === 'MEMORY',
    };
  });
  return { tables, definitions: await describeDatabase(query, database).catch(refusalIn) };
}

export const contents: Contents = {
  nouns: SQL_NOUNS,
  notCompared: ['AUTO_INCREMENT and sequence values', 'server settings and plugins'],
  describeServer: (running) =>
    withMysql(running, (query) => describeAccounts(query).catch(refusalIn)),

  databases: (running) =>
    withMysql(running, async (query) =>
      (await query('SHOW DATABASES')).flat().filter((name) => !OWN_DATABASES.includes(name)),
    ),

  read: (running, database, work) =>
    withMysql(running, async (query) => {
      await query(`USE ${quoted(database)}`);
      await query("SET time_zone = '+00:00', sql_mode = ''");
      return work({
        describe: () => describe(query, database),
        select(rest, limitMs) {
          const ms = Math.ceil(limitMs);
          // MariaDB reads the first of these comments, and MySQL the second.
          const select = `/*M! SET STATEMENT max_statement_time = ${ms / 1000} FOR */ SELECT /*+ MAX_EXECUTION_TIME(${ms}) */`;
          return query(`${select} ${rest}`).catch((error: unknown) => void refusalIn(error));
        },
      });
    }),

  hashOf(columns) {
    const values = ["''", ...columns.map((column) => `QUOTE(CAST(${column} AS BINARY))`)];
    return `CAST(CONV(LEFT(SHA2(CONCAT_WS(',', ${values.join()}), 256), 13), 16, 10) AS UNSIGNED)`;
  },
};
