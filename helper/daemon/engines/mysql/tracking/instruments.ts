// Making the server count every write of every session but the tracker's own.
import type { Objection } from '../../engine';
import { SETTINGS, type Rows, type Session } from './session';

/** Without one of these, some table, trigger or session would be out of sight or out of reach. */
const PRIVILEGES = 'SELECT INSERT UPDATE DELETE ALTER TRIGGER EVENT PROCESS RELOAD SUPER'.split(
  ' ',
);
/** Past such a limit, the server would silently leave something uncounted. */
const LIMITS =
  'table_instances table_handles table_lock_stat index_stat thread_instances metadata_locks'
    .split(' ')
    .map((name) => `@@performance_schema_max_${name}`);

/** Each is a query that must give 1, with the objection otherwise. */
type Requirement = [sql: string, objection: string];

const BEFORE: Requirement[] = [
  ['SELECT @@performance_schema', 'its performance_schema is off'],
  [
    `SELECT count(*) = ${PRIVILEGES.length} FROM information_schema.user_privileges
      WHERE replace(grantee, '''', '') = current_user() AND privilege_type IN ('${PRIVILEGES.join("', '")}')`,
    'the account that Rewind logs in with lacks some privileges',
  ],
  [`SELECT greatest(${LIMITS.join()}) = -1`, 'its performance_schema has size limits'],
  ['SELECT @@lower_case_table_names < 2', 'it has lower_case_table_names=2'],
  ['SELECT @@global.auto_increment_increment = 1', 'its auto_increment_increment is not 1'],
];

const SWITCHES = {
  setup_consumers:
    "name IN ('global_instrumentation', 'thread_instrumentation', 'events_transactions_current')",
  setup_instruments: `name IN ('wait/io/table/sql/handler', 'wait/lock/table/sql/handler',
    'wait/lock/metadata/sql/mdl', 'wait/io/file/sql/select_to_file', 'transaction')`,
  // With the system's tables, so that a change to accounts or to `threads` shows too.
  setup_objects: "object_type = 'TABLE' AND object_schema <> 'information_schema'",
  setup_actors: 'true',
};
const SWITCH_TABLES = Object.keys(SWITCHES);
/** Opened once, so that it leaves the table cache before any table that a client has opened since. */
const CANARY = 'socket_summary_by_event_name';

export const CACHED_TABLES = 'SHOW OPEN TABLES FROM performance_schema';
export const EVICT_SWITCHES = [
  `FLUSH TABLES ${SWITCH_TABLES.map((table) => `performance_schema.${table}`).join()}`,
  `SELECT 1 FROM performance_schema.${CANARY} LIMIT 0`,
];

/**
 * The server may drop its count of the very statement that stops its counting. But the table that
 * such a statement opens stays in the table cache, and the tracker has taken those out.
 */
export function doubtFromCache(cached: Rows): Objection {
  const names = cached.map(([, name = '']) => name);
  if (names.some((name) => SWITCH_TABLES.includes(name)))
    return 'a client opened the settings of its performance_schema, as a query of all of information_schema does too';
  return names.includes(CANARY) ? undefined : 'its table cache was flushed, or is too small';
}

const ENABLE = [
  ...Object.entries(SWITCHES).map(
    ([table, rows]) => `UPDATE performance_schema.${table} SET enabled = 'YES' WHERE ${rows}`,
  ),
  `UPDATE performance_schema.threads SET instrumented = IF(processlist_id = connection_id(), 'NO', 'YES')
    WHERE type = 'FOREGROUND'`,
  // The server would store statistics of one test's rows, and plan the next test's queries by them.
  'SET GLOBAL innodb_stats_auto_recalc = 0 /*!80030 , GLOBAL information_schema_stats_expiry = 0 */',
];

const AFTER: Requirement = [
  `SELECT EXISTS (SELECT 1 FROM performance_schema.setup_actors WHERE host = '%' AND user = '%')
    AND EXISTS (SELECT 1 FROM performance_schema.setup_objects
      WHERE object_type = 'TABLE' AND object_schema = '%' AND object_name = '%')`,
  'its performance_schema leaves out some users or tables',
];

async function unmet(session: Session, requirements: Requirement[]): Promise<Objection> {
  const answers = await session.run(...requirements.map(([sql]) => sql));
  return requirements.find((_, index) => answers[index]?.[0]?.[0] !== '1')?.[1];
}

export async function instrument(session: Session): Promise<Objection> {
  const objection = await unmet(session, BEFORE);
  if (objection) return objection;
  await session.run(SETTINGS, ...ENABLE);
  return unmet(session, [AFTER]);
}
