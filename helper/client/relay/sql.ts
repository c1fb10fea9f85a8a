// The little that the relay reads of SQL. What a session's state is, it asks the server.

/** Strings, quoted names and comments, in which a semicolon ends nothing; or a semicolon. */
const TOKEN =
  /(?<![\w$])e'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|(?<![\w$])(\$(?:[a-z_]\w*)?\$).*?\1|--[^\n]*|\/\*.*?\*\/|;/gis;
const NAME = String.raw`(?:"((?:[^"]|"")+)"|([\w$\u0080-\uffff]+))`;
const PREPARE = new RegExp(String.raw`^prepare\s+${NAME}`, 'i');
const DEALLOCATE = new RegExp(String.raw`^deallocate\s+(?:prepare\s+)?${NAME}`, 'i');
/** As an extension or an application names its own: with a dot. */
const CUSTOM_SETTING = /(?<![\w$.])[a-z_][\w$]{0,62}(?:\.[a-z_][\w$]{0,62}){1,4}/gi;

/** Without comments, and trimmed. */
export function splitStatements(sql: string): string[] {
  const marked = sql.replace(TOKEN, (token) =>
    token === ';' ? '\0' : /^(--|\/\*)/.test(token) ? ' ' : token,
  );
  return marked
    .split('\0')
    .map((each) => each.trim())
    .filter(Boolean);
}

function nameIn(statement: string, pattern: RegExp): string | undefined {
  const [, quoted, plain] = pattern.exec(statement) ?? [];
  return (
    quoted?.replaceAll('""', '"') ?? plain?.replace(/[A-Z]/g, (letter) => letter.toLowerCase())
  );
}

/** The server remembers the whole query that a PREPARE came in, and the rest must not run again. */
export const findPrepare = (sql: string, name: string): string | undefined =>
  splitStatements(sql).findLast((statement) => nameIn(statement, PREPARE) === name);

export const deallocatedBy = (sql: string): string[] =>
  /deallocate/i.test(sql)
    ? splitStatements(sql).flatMap((each) => nameIn(each, DEALLOCATE) ?? [])
    : [];

/** Whether its last statement ends a transaction, and how. */
export function endingOf(sql: string): 'commit' | 'rollback' | undefined {
  const last = splitStatements(sql).at(-1) ?? '';
  if (/^(commit|end|prepare\s+transaction)\b/i.test(last)) return 'commit';
  return /^(rollback|abort)\b(?!(\s+(work|transaction))?\s+to\b)/i.test(last)
    ? 'rollback'
    : undefined;
}

export const callsSetConfig = (sql: string): boolean => /set_config/i.test(sql);

/** All that might be the name of a setting which the server does not list. It is asked about each. */
export const customSettingsIn = (text: string): string[] =>
  text.replaceAll('"', '').match(CUSTOM_SETTING) ?? [];

/** Whether a query may name such a setting. Most do not, and are not searched. */
export const maySetCustom = (sql: string): boolean =>
  callsSetConfig(sql) || /\bset\s+(?:session\s+)?[\w$"]+\./i.test(sql);
