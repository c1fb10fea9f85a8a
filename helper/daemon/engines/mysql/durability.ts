// The settings and tables under which a crash image or a stop of MySQL loses writes.
import { setTimeout as sleep } from 'node:timers/promises';
import { asObjection, onNoAnswer } from '../connect';
import type { Database, Objection, Refusal, RunningDatabase } from '../engine';
import { quoted, withMysql, type Query } from './client';

const OWN_SCHEMAS = ['mysql', 'sys', 'information_schema', 'performance_schema'];

const USER_TABLES = `
  SELECT table_schema, table_name, engine FROM information_schema.tables
  WHERE table_schema NOT IN ('${OWN_SCHEMAS.join("', '")}')`;

/** InnoDB's own timer writes the log every second, unless it was told otherwise. */
const LOG_WRITE_LIMIT_MS = 10_000;

/** The fourth byte of a .frm file is its storage engine's number. */
const MEMORY_TABLE = /^.\cA.\cF|"engine":"MEMORY"/s;

async function statusOf(query: Query, pattern: string): Promise<Partial<Record<string, string>>> {
  const rows = await query(`SHOW GLOBAL STATUS LIKE '${pattern}'`);
  return Object.fromEntries(rows.map(([name = '', value]) => [name.toLowerCase(), value]));
}

/** With any other setting, a commit has reached the kernel before it is acknowledged. */
const commitsInMemory = async (query: Query): Promise<boolean> =>
  (await query('SELECT @@innodb_flush_log_at_trx_commit'))[0]?.[0] === '0';

export const flush = (database: RunningDatabase): Promise<Objection> =>
  withMysql(database, async (query) => {
    await query('FLUSH NO_WRITE_TO_BINLOG ENGINE LOGS');
    if ((await statusOf(query, 'Innodb_redo_log_enabled')).innodb_redo_log_enabled === 'OFF')
      return 'its redo log is disabled, and it would not start after a crash';
    const [fragile] = await query(
      `${USER_TABLES} AND engine NOT IN ('InnoDB', 'MEMORY', 'BLACKHOLE') LIMIT 1`,
    );
    if (fragile)
      return `${fragile.slice(0, 2).join('.')} is a ${fragile[2] ?? ''} table, which a crash can damage`;
    if (!(await commitsInMemory(query)) || (await logCatchesUp(query))) return undefined;
    return 'it keeps commits in memory (innodb_flush_log_at_trx_commit=0)';
  }).catch(asObjection('its logs could not be flushed'));

/** Waits for the log, because MariaDB ignores FLUSH ENGINE LOGS unless it flushes at commits. */
async function logCatchesUp(query: Query): Promise<boolean> {
  const deadline = performance.now() + LOG_WRITE_LIMIT_MS;
  let target: number | undefined;
  while (performance.now() < deadline) {
    const { innodb_lsn_current: current, innodb_lsn_flushed: flushed } = await statusOf(
      query,
      'Innodb_lsn_%',
    );
    // MySQL has no such counters, and obeys the flush.
    if (!current || !flushed) return true;
    target ??= Number(current);
    if (Number(flushed) >= target) return true;
    await sleep(100);
  }
  return false;
}

export const holdWrites = (database: RunningDatabase): Promise<Objection> =>
  withMysql(database, commitsInMemory).then(
    (does) => (does ? 'it acknowledges commits before writing them' : undefined),
    asObjection('its settings could not be read'),
  );

export async function memoryOnly(database: RunningDatabase): Promise<Refusal | undefined> {
  const reason = await withMysql(database, async (query) => {
    for (const row of await query(`${USER_TABLES} AND engine = 'MEMORY'`)) {
      const name = row.slice(0, 2);
      const rows = await query(`SELECT 1 FROM ${name.map(quoted).join('.')} LIMIT 1`);
      if (rows.length > 0) return `the rows of ${name.join('.')}, a MEMORY table, are in no file`;
    }
    return undefined;
  }).catch(
    onNoAnswer(async ({ message }) => {
      // A server that does not listen yet cannot have been given any rows.
      const listeners = await database.server.inside.listeners(database.server.process);
      const table = listeners?.length === 0 ? undefined : await memoryTableOnDisk(database);
      return (
        table && `${table} is a MEMORY table, and Rewind cannot see that it is empty (${message})`
      );
    }),
  );
  if (!reason) return undefined;
  return {
    reason,
    hint: 'Move its rows to disk with "ALTER TABLE … ENGINE=InnoDB", and try again.',
  };
}

/** Finds a MEMORY table by its definition, which has no data file beside it. */
async function memoryTableOnDisk({ files, dataPath }: Database): Promise<string | undefined> {
  for (const { name: schema, kind } of await files.list(dataPath)) {
    if (kind !== 'directory' || OWN_SCHEMAS.includes(schema)) continue;
    const names = new Set((await files.list(`${dataPath}/${schema}`)).map(({ name }) => name));
    for (const name of names) {
      const [, table] = /^(.+?)(?:\.frm|_\d+\.sdi)$/.exec(name) ?? [];
      if (table === undefined || names.has(`${table}.ibd`)) continue;
      const definition = await files.read(`${dataPath}/${schema}/${name}`);
      if (MEMORY_TABLE.test(definition ?? '')) return `${schema}.${table}`;
    }
  }
  return undefined;
}
