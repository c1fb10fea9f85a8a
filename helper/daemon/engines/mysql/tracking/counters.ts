// Telling from the server's counters what its clients have done.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Changes } from '../../capabilities/tracking';
import type { Objection, Server } from '../../engine';
import { cascadesOf, idOf, shown, type Catalog } from './catalog';
import { endClients, HOLDING, RUNNING } from './clients';
import { CACHED_TABLES, doubtFromCache, EVICT_SWITCHES } from './instruments';
import type { Rows, Session } from './session';

/** These write only through functions, whose statements are counted too, or to sequences and variables. */
const READING =
  /^(select|do|show_(?!bin|relaylog).*|stmt_.*|(prepare|execute|dealloc|compound)_sql|execute_immediate|call_procedure|begin|commit|rollback.*|(release_)?savepoint|(un)?lock_tables|ha_.*|(re)?signal|get_diagnostics|admin_commands|change_db|set_role|empty_query|explain_other|checksum|help|kill|flush|set_option|(create|drop)_temporary_table)$/;
/** What these do shows in the tables' counters. */
const WRITING = /^((insert|replace)(_select)?|(update|delete)(_multi)?|load)$/;
/** A session that has answered may need a moment to be seen as idle. */
const TRIES_WHILE_RUNNING = 20;

/** Those in prepared statements and stored programs count too, and no statement sets them back. */
const STATEMENTS = "SHOW GLOBAL STATUS WHERE variable_name LIKE 'Com\\_%' AND value <> '0'";
const FILES = `SELECT 1 FROM performance_schema.file_summary_by_event_name
  WHERE event_name = 'wait/io/file/sql/select_to_file' AND count_star > 0`;
/** Failed and rolled-back writes count too. */
const ROWS = `SELECT object_schema, object_name, count_insert, count_update, count_delete
  FROM performance_schema.table_io_waits_summary_by_table WHERE count_write > 0 AND object_type = 'TABLE'`;
/** A sequence, and a MyISAM table that is emptied, can change without a row being counted. */
const LOCKS = `SELECT object_schema, object_name, count_write
  FROM performance_schema.table_lock_waits_summary_by_table WHERE count_write > 0 AND object_type = 'TABLE'`;

/** MySQL 9 numbers its transactions by default, and writes the numbers here in the background. */
const GTID_TABLE = idOf('mysql', 'gtid_executed');
/** All but the server's own first run of numbers. It would skip a later transaction that has one of them. */
const GIVEN_GTIDS = `SELECT @@global.gtid_purged, gtid_subtract(@@global.gtid_executed,
  coalesce(regexp_substr(@@global.gtid_executed, concat(@@server_uuid, ':1(-[0-9]+)?(?![0-9])')), ''))`;

const variablesOf = ({ isMariadb }: Session): string[] => [
  `SELECT sum(CAST(conv(left(sha2(concat(variable_name, '=', variable_value), 256), 15), 16, 10) AS UNSIGNED))
    FROM ${isMariadb ? 'information' : 'performance'}_schema.global_variables
    WHERE variable_name NOT RLIKE '^gtid_(executed|purged|owned|.*_pos|binlog_state)$'`,
  ...(isMariadb ? [] : ['SELECT * FROM performance_schema.persisted_variables', GIVEN_GTIDS]),
];

/** No file holds what SET GLOBAL has set, so it is no part of a mark either. */
const variablesAtStart = new WeakMap<Server, string>();

type Counts = Map<string, string[]>;

const differing = (before: Counts, after: Counts): string[] =>
  [...new Set([...before.keys(), ...after.keys()])].filter(
    (key) => before.get(key)?.join() !== after.get(key)?.join(),
  );

export class Counters {
  private statements = new Map<string, number>();
  /** As of the last look. */
  private tables: Counts = new Map();
  /** As of the last time that each table was put back. */
  private base: Counts = new Map();
  /** False if a session was at work, which may have written since `tables` was read. Unknown at first. */
  private isCurrent?: boolean;
  /** MariaDB counts these apart. To MySQL they are tables like any other. */
  private hasTemporaryTables = false;
  private objection: Objection;
  private readonly events: string[] = [];
  private readonly hasSequences: boolean;

  private constructor(
    private readonly session: Session,
    private readonly server: Server,
    private readonly catalog: Catalog,
  ) {
    this.hasSequences = [...catalog.tables.values()].some(({ isSequence }) => isSequence);
  }

  static async start(session: Session, server: Server, catalog: Catalog): Promise<Counters> {
    const counters = new Counters(session, server, catalog);
    const [statements, [[, uptime] = []] = [], [[now] = []] = []] = await session.run(
      STATEMENTS,
      "SHOW GLOBAL STATUS LIKE 'Uptime'",
      'SELECT unix_timestamp()',
      ...EVICT_SWITCHES,
    );
    counters.statements = countsIn(session, statements);
    // One that has run for the last time is dropped.
    if (catalog.events > 0)
      counters.events
        .push(`SELECT 1 FROM information_schema.events HAVING count(*) <> ${catalog.events}
        OR max(unix_timestamp(convert_tz(last_executed, time_zone, '+00:00')))
          >= ${Number(now) - Number(uptime) - 1}`);
    await counters.readTables(true);
    counters.base = new Map(counters.tables);
    return counters;
  }

  /** The tables that clients have written to since the server started. */
  get everWritten(): string[] {
    return [...this.changedSince(new Map())];
  }

  /** `earlierDoubt` holds against any write since the last look. */
  async look(earlierDoubt?: string): Promise<Changes> {
    // With no session running before or after, each statement that is counted has also ended.
    const ask = (): Promise<Rows[]> =>
      this.session.run(RUNNING, STATEMENTS, RUNNING, HOLDING, FILES, CACHED_TABLES, ...this.events);
    const runningIn = ([before = [], , after = []]: Rows[]): string[] => [before, after].flat(2);
    let answers = await ask();
    for (let tries = 1; tries < TRIES_WHILE_RUNNING && runningIn(answers).length > 0; tries++)
      answers = await sleep(1).then(ask);
    const running = runningIn(answers);
    const [, statements, , holding = [], files = [], cached = [], events = []] = answers;
    if (running.some((command) => command.startsWith('Binlog Dump')))
      this.objection ??= 'a client follows its binary log';
    if (files.length > 0) this.objection ??= 'a query wrote to a file';
    if (events.length > 0) this.objection ??= 'one of its scheduled events has run';

    const counts = countsIn(this.session, statements);
    const run = [...counts.keys()].filter(
      (name) => counts.get(name) !== (this.statements.get(name) ?? 0),
    );
    this.statements = counts;
    const other = run.find((name) => !READING.test(name) && !WRITING.test(name));
    if (other)
      this.objection ??= `it was sent a statement that is not about rows (${other.toUpperCase().replace(/[^A-Z]/g, ' ')})`;
    this.hasTemporaryTables ||= run.includes('create_temporary_table');
    const doubt = earlierDoubt ?? doubtFromCache(cached);
    const hasWritten = run.some((name) => WRITING.test(name));
    if (hasWritten || running.length > 0 || this.isCurrent === false) this.objection ??= doubt;
    const mayHaveSet = !this.isCurrent || run.includes('set_option');
    if (hasWritten || mayHaveSet || this.hasSequences) await this.readTables(mayHaveSet);
    this.isCurrent = running.length === 0;
    // A test that only read must not make the next one's reset slow.
    if (doubt && !earlierDoubt && !this.objection)
      return this.session.run(...EVICT_SWITCHES).then(() => this.look(doubt));
    const isBusy = running.length > 0 || holding.length > 0 || this.hasTemporaryTables;
    const written = this.changedSince(this.base);
    const system = [...written].find((id) => !this.catalog.tables.has(id));
    if (system) this.objection ??= `the system table ${shown(system)} was written to`;
    return { written, objection: this.objection, isBusy };
  }

  async endSessions(): Promise<void> {
    await endClients(this.session);
    // The sessions may have made more since the last look.
    await this.look();
    this.hasTemporaryTables = false;
  }

  /** These tables are being put back, so what the last look saw of them no longer counts. */
  forget(ids: Iterable<string>): void {
    for (const id of ids) {
      const counts = this.tables.get(id);
      if (counts) this.base.set(id, counts);
    }
  }

  private async readTables(withVariables: boolean): Promise<void> {
    const { session, server, catalog } = this;
    const more = withVariables ? variablesOf(session) : [];
    const [rows = [], locks = [], ...variables] = await session.run(ROWS, LOCKS, ...more);
    const read = (all: Rows, countsRows: boolean): [string, string[]][] =>
      all
        .map(([schema = '', name = '', ...counts]): [string, string[]] => [
          idOf(schema, name),
          counts,
        ])
        .filter(([id]) => (catalog.tables.get(id)?.countsRows ?? false) === countsRows);
    this.tables = new Map([...read(rows, true), ...read(locks, false)]);
    this.tables.delete(GTID_TABLE);
    if (!withVariables) return;
    const digest = JSON.stringify(variables);
    if (!variablesAtStart.has(server)) variablesAtStart.set(server, digest);
    if (variablesAtStart.get(server) !== digest) this.objection ??= 'a global variable was set';
  }

  private changedSince(base: Counts): Set<string> {
    const { tables, catalog } = this;
    const written = new Set<string>();
    for (const id of differing(base, tables)) {
      const [, updates = '0', deletes = '0'] = tables.get(id) ?? [];
      const [, oldUpdates = '0', oldDeletes = '0'] = base.get(id) ?? [];
      const updated = updates === oldUpdates ? [] : cascadesOf(catalog, id, 'update');
      const deleted = deletes === oldDeletes ? [] : cascadesOf(catalog, id, 'delete');
      for (const each of [id, ...updated, ...deleted]) written.add(each);
    }
    return written;
  }
}

/** Without the tracker's own statements. */
const countsIn = ({ sent }: Session, rows: Rows = []): Map<string, number> =>
  new Map(
    rows.map(([variable = '', count]) => {
      const name = variable.slice('Com_'.length);
      return [name, Number(count) - (sent.get(name) ?? 0)];
    }),
  );
