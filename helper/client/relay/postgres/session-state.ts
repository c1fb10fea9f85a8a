// What a session has set for itself. The server is asked, since only it knows what a rollback took back.
import { serialize } from 'pg-protocol/dist/serializer';
import type { Peer } from './peer';
import { FIND_SESSION_CODE, type SessionCode } from './session-code';
import {
  callsSetConfig,
  customSettingsIn,
  findPrepare,
  isSessionCommand,
  maySetCustom,
} from './sql';
import { fieldsOf, firstValueOf, typeOf } from './wire';

const MAX_CUSTOM_SETTINGS = 500;
const CHANGING_COMMANDS = /^(SET|RESET|DISCARD ALL|PREPARE|DEALLOCATE( ALL)?|(UN)?LISTEN)$/;
const RUNS_OR_DEFINES_CODE = /^(DO|CALL|(CREATE|ALTER) (FUNCTION|PROCEDURE|EXTENSION|VIEW|RULE))$/;
const OWN_NAME = 'db-rewind';

// In hexadecimal, which no client_encoding changes. The server lists no setting that it does not
// know, so those are asked for by name.
const SURVEY = `
  SELECT encode(convert_to(json_build_object(
    'settings', ARRAY(
      SELECT json_build_array(name, current_setting(name, true)) FROM (
        SELECT name FROM pg_catalog.pg_settings WHERE source = 'session'
          AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')
        UNION SELECT unnest(string_to_array($1, ' '))) named
      WHERE current_setting(name, true) IS NOT NULL),
    'user', session_user,
    'role', current_setting('role'),
    'channels', ARRAY(SELECT pg_listening_channels()),
    'statements', ARRAY(
      SELECT json_build_array(name, CASE WHEN from_sql THEN statement END)
      FROM pg_catalog.pg_prepared_statements ORDER BY prepare_time)
  )::text, 'UTF8'), 'hex')`;

interface Survey {
  settings: [name: string, value: string][];
  user: string;
  role: string;
  channels: string[];
  /** With the query, for those that SQL's PREPARE made. */
  statements: [name: string, sql: string | null][];
}

export interface Reply {
  value?: string;
  error?: string;
  /** What the server said meanwhile that is for the client. */
  notifications: Buffer[];
}

/** A request of the relay's own, which ends in one ReadyForQuery. Nobody may be listening. */
export async function ask(server: Peer, ...request: Buffer[]): Promise<Reply> {
  const reply: Reply = { notifications: [] };
  server.send(...request).flush();
  for (;;) {
    const message = await server.read();
    const type = typeOf(message);
    if (type === 'Z') return reply;
    if (type === 'A') reply.notifications.push(message);
    if (type === 'D') reply.value ??= firstValueOf(message);
    if (type === 'E') reply.error ??= fieldsOf(message).M ?? '';
  }
}

/** It leaves the client's unnamed statement alone. `shown` is parsed, and not run, afterwards. */
function askOwn(server: Peer, text: string, values: string[] = [], shown?: string): Promise<Reply> {
  const close = serialize.close({ type: 'S', name: OWN_NAME });
  return ask(
    server,
    ...[close, serialize.parse({ name: OWN_NAME, text })],
    ...[serialize.bind({ statement: OWN_NAME, values }), serialize.execute()],
    ...(shown === undefined ? [] : [close, serialize.parse({ name: OWN_NAME, text: shown })]),
    ...[close, serialize.sync()],
  );
}

const literal = (text: string): string =>
  `convert_from(decode('${Buffer.from(text).toString('hex')}', 'hex'), 'UTF8')`;

export class SessionState {
  /** Something has run since the last survey that may have changed it. */
  isStale = false;
  /** The client has been told that such a query is done, so it counts on what that has set. */
  isUnknown = false;
  private mayHaveNewCode = false;
  private readonly customSettings = new Set<string>();
  private last?: Survey;

  constructor(private readonly code: SessionCode) {}

  get isListening(): boolean {
    return Boolean(this.last?.channels.length);
  }

  /** For each query that the client runs. `bind` may hold the name of a setting, as a parameter. */
  noteQuery(sql: string, bind?: Buffer): void {
    if (!this.code.isPresent && !maySetCustom(sql)) return;
    const isCall = this.code.isPresent || callsSetConfig(sql);
    this.isStale ||= isCall;
    const parameters = isCall && bind ? bind.toString('latin1').split('\0') : [];
    // Each parameter follows its length, whose last byte may pass for a letter.
    for (const name of [sql, ...parameters.map((each) => each.slice(1))].flatMap(customSettingsIn))
      if (this.customSettings.size < MAX_CUSTOM_SETTINGS)
        this.customSettings.add(name.toLowerCase());
  }

  noteCommand(tag: string): void {
    this.mayHaveNewCode ||= RUNS_OR_DEFINES_CODE.test(tag);
    this.isStale ||= this.mayHaveNewCode || CHANGING_COMMANDS.test(tag);
  }

  /** Only between transactions. Gives what the server said meanwhile that is for the client. */
  async findCode(server: Peer): Promise<Buffer[]> {
    if (this.code.isKnown && !this.mayHaveNewCode) return [];
    const { value, notifications } = await askOwn(server, FIND_SESSION_CODE);
    if (value === undefined) this.code.isPresent = true;
    else this.code.note(Buffer.from(value, 'hex').toString());
    this.mayHaveNewCode = false;
    return notifications;
  }

  /** Only between transactions. Gives the names of all prepared statements. */
  async survey(server: Peer, lastSql: string): Promise<Reply & { statements?: string[] }> {
    const earlier = await this.findCode(server);
    const names = [...this.customSettings, ...this.code.settings];
    // Programs find a listener by its last query in pg_stat_activity. To parse other SQL takes locks.
    const shown = isSessionCommand(lastSql) ? lastSql : undefined;
    const reply = await askOwn(server, SURVEY, [names.join(' ')], shown);
    reply.notifications.unshift(...earlier);
    // As under a very short statement_timeout. It is tried again after the next query.
    if (reply.value === undefined) return reply;
    this.isStale = this.isUnknown = false;
    const last = (this.last = JSON.parse(Buffer.from(reply.value, 'hex').toString()) as Survey);
    this.customSettings.clear();
    for (const [name] of last.settings) if (name.includes('.')) this.customSettings.add(name);
    return { ...reply, statements: last.statements.map(([name]) => name) };
  }

  /** For a session that has just logged in as `user`. An error means that it is not as it was. */
  async replay(server: Peer, user?: string): Promise<Reply> {
    this.isStale = false;
    if (!this.last) return { notifications: [] };
    const { settings, role, channels, statements } = this.last;
    // Last, because they give up the right to change some of the others.
    const identity = [
      ...(this.last.user === user ? [] : [['session_authorization', this.last.user]]),
      ...(role === 'none' ? [] : [['role', role]]),
    ];
    const commands = [
      ...channels.map((channel) => `LISTEN "${channel.replaceAll('"', '""')}"`),
      ...[...settings, ...identity].map(
        ([name = '', value = '']) =>
          `SELECT set_config(${literal(name)}, ${literal(value)}, false)`,
      ),
    ];
    const reply =
      commands.length > 0
        ? await ask(server, serialize.query(commands.join(';')))
        : { notifications: [] };
    for (const [name, sql] of statements) {
      const text = sql && findPrepare(sql, name);
      if (!text) continue;
      // One about a table that the reset took away is lost. Parse refuses more than one statement.
      const made = await ask(
        server,
        serialize.parse({ text }),
        serialize.bind(),
        serialize.execute(),
        serialize.sync(),
      );
      reply.notifications.push(...made.notifications);
    }
    return reply;
  }
}
