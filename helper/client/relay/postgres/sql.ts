// The little that the relay reads of SQL. What a session's state is, it asks the server.

/** What begins a string, a quoted name or a comment, in which a semicolon ends nothing; or a semicolon. */
const OPENING = /(?<![\w$])(?:e'|\$(?:[a-z_]\w*)?\$)|--|\/\*|['";]/gi;
const NAME = String.raw`(?:"((?:[^"]|"")+)"|([\w$\u0080-\uffff]+))`;
const PREPARE = new RegExp(String.raw`^prepare\s+${NAME}`, 'i');
const DEALLOCATE = new RegExp(String.raw`^deallocate\s+(?:prepare\s+)?${NAME}`, 'i');
/** As an extension or an application names its own: with a dot. */
const CUSTOM_SETTING = /(?<![\w$.])[a-z_][\w$]{0,62}(?:\.[a-z_][\w$]{0,62}){1,4}/gi;

/** Where what was opened just before `from` ends. If it never does, it takes the rest. */
function endOf(sql: string, opening: string, from: number): number {
  if (opening === '/*') {
    let depth = 1;
    for (const { 0: mark, index } of sql.slice(from).matchAll(/\/\*|\*\//g))
      if ((depth += mark === '/*' ? 1 : -1) === 0) return from + index + 2;
  } else if (opening.toLowerCase() === "e'") {
    for (const { 0: mark, index } of sql.slice(from).matchAll(/\\.|''?/gs))
      if (mark === "'") return from + index + 1;
  } else {
    const closing = opening === '--' ? '\n' : opening;
    const index = sql.indexOf(closing, from);
    if (index >= 0) return index + closing.length;
  }
  return sql.length;
}

/** Without comments, and trimmed. */
export function splitStatements(sql: string): string[] {
  const statements: string[] = [];
  const openings = new RegExp(OPENING);
  let [statement, from] = ['', 0];
  for (let found; (found = openings.exec(sql)); openings.lastIndex = from) {
    const { 0: opening, index } = found;
    statement += sql.slice(from, index);
    from = opening === ';' ? index + 1 : endOf(sql, opening, index + opening.length);
    if (opening === ';') {
      statements.push(statement);
      statement = '';
    } else statement += ['--', '/*'].includes(opening) ? ' ' : sql.slice(index, from);
  }
  return [...statements, statement + sql.slice(from)].map((each) => each.trim()).filter(Boolean);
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

/** Whether its first or its last statement ends a transaction, and how. */
export function endingOf(sql: string, index: 0 | -1 = -1): 'commit' | 'rollback' | undefined {
  const statement = splitStatements(sql).at(index) ?? '';
  if (/^(commit|end|prepare\s+transaction)\b/i.test(statement)) return 'commit';
  return /^(rollback|abort)\b(?!(\s+(work|transaction))?\s+to\b)/i.test(statement)
    ? 'rollback'
    : undefined;
}

export const isSessionCommand = (sql: string): boolean =>
  /^\s*((un)?listen|(re)?set)\b/i.test(sql) && splitStatements(sql).length === 1;

export const callsSetConfig = (sql: string): boolean => /set_config/i.test(sql);

/** All that might be the name of a setting which the server does not list. It is asked about each. */
export const customSettingsIn = (text: string): string[] =>
  text.replaceAll('"', '').match(CUSTOM_SETTING) ?? [];

/** Whether a query may name such a setting. Most do not, and are not searched. */
export const maySetCustom = (sql: string): boolean =>
  callsSetConfig(sql) || /\bset\s+(?:session\s+)?[\w$"]+\./i.test(sql);
