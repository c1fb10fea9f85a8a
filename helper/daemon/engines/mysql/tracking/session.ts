// The tracker's own connection, which lasts as long as it does.
import type { Connection } from 'mysql2/promise';
import { connectAndRun } from '../../connect';
import type { RunningDatabase } from '../../engine';
import { driverFor, loginsOf } from '../client';

const LIMIT_MS = 60_000;

/** Whatever the server's defaults are, values then go back as they were read, and nothing cascades. */
export const SETTINGS = `SET NAMES utf8mb4, character_set_results = binary, timestamp = DEFAULT,
  sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = '+00:00',
  foreign_key_checks = 0, unique_checks = 1, autocommit = 1, completion_type = 0, sql_log_bin = 0,
  sql_safe_updates = 0, sql_big_selects = 1, sql_select_limit = 18446744073709551615,
  lock_wait_timeout = 2, innodb_lock_wait_timeout = 2, wait_timeout = 31536000
  /*!80030 , max_execution_time = 0, show_gipk_in_create_table_and_information_schema = 1 */
  /*M! , max_statement_time = 0, check_constraint_checks = 0, query_cache_type = 0,
    use_stat_tables = 'NEVER' */`;

/** The server's counter for each first word of a statement with which the tracker changes data. */
const COUNTERS: Partial<Record<string, string>> = {
  ...{ INSERT: 'insert', DELETE: 'delete', ANALYZE: 'analyze', ALTER: 'alter_table' },
  ...{ DROP: 'drop_trigger', CREATE: 'create_trigger' },
};

/** NULL is an empty text. */
export type Rows = string[][];

export interface Session {
  isMariadb: boolean;
  /** How much it has added to those counters. */
  sent: Map<string, number>;
  /** In one round trip. Gives the rows of those statements that have a result set. */
  run(...statements: string[]): Promise<Rows[]>;
  /** The first result set. */
  rows(...statements: string[]): Promise<Rows>;
  close(): void;
}

export const literal = (text: string): string => `_utf8mb3 x'${Buffer.from(text).toString('hex')}'`;

async function runOn(connection: Connection, statements: string[]): Promise<Rows[]> {
  if (statements.length === 0) return [];
  const sql = statements.join(';\n');
  const [result, fields] = await connection.query({ sql, rowsAsArray: true, typeCast: false });
  // For one statement, the driver gives its result and not a list of results.
  const isList = (fields as unknown[] | undefined)?.every((each) => !each || Array.isArray(each));
  const results = (isList === true ? result : [result]) as unknown[];
  return results
    .filter((each): each is (Buffer | null)[][] => Array.isArray(each))
    .map((rows) => rows.map((row) => row.map((value) => value?.toString() ?? '')));
}

export async function openSession(database: RunningDatabase): Promise<Session | string> {
  const logins = (await loginsOf(database)).map((each) => ({ ...each, multipleStatements: true }));
  const { client, channel, value } = await connectAndRun(
    database.server,
    driverFor(logins),
    (connection) => runOn(connection, ['SELECT version()']),
  );
  const version = value.flat(2).join();
  const sent = new Map<string, number>();
  const run: Session['run'] = (...statements) => {
    for (const counter of statements.map((sql) => COUNTERS[sql.split(' ', 1).join()]))
      if (counter) sent.set(counter, (sent.get(counter) ?? 0) + 1);
    return channel.within(LIMIT_MS, runOn(client, statements));
  };
  const close = (): void => void channel.destroy();
  const isMariadb = version.includes('MariaDB');
  if (isTested(`${isMariadb ? 'MariaDB' : 'MySQL'} ${version}`))
    return { isMariadb, sent, run, close, rows: async (...all) => (await run(...all))[0] ?? [] };
  close();
  return 'Rewind tells what is written only to MySQL 8.0 from 8.0.33, MySQL 8.4 to 9.6, and MariaDB 10.11 to 11.8';
}

/** What the counters count, and what a refill gives, has been checked at the ends of these ranges. */
const TESTED_SERIES =
  /^(MySQL (8\.0\.(3[3-9]|[4-9]\d)|8\.4|9\.[0-6])|MariaDB (10\.11|11\.[0-8]))\b/;

export const isTested = (version = ''): boolean => TESTED_SERIES.test(version);
