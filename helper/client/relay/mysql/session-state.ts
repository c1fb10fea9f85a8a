// What a session has set for itself, as the statements that set it.

/** A string, a quoted name, a comment, or anything else up to the next of those or a semicolon. */
const PIECE =
  /'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|\/\*(?!!).*?\*\/|(?:--\s|#)[^\n]*|[^;'"`/#-]+|./gs;
const COMMENT = /^(\/\*|--\s|#)/;
/** The server runs what is in a comment that begins with "!". */
const SETS_STATE = /^(?:\/\*!\d*\s*)?(?:set|use|prepare)\b/i;
const LASTS_NO_LONGER =
  /^(?:\/\*!\d*\s*)?set\s+(?:global|persist|@@global|password|default\s+role|transaction|statement)/i;
/** The next statement or transaction uses these up. */
const IS_USED_UP =
  /^(?:\/\*!\d*\s*)?set\s+(?:session\s+|@@(?:session\.)?)?(?:gtid_next|gtid_seq_no|insert_id)\s*:?=(?:[^,(]|\([^)]*\))*$/i;
const MOST_STATEMENTS = 1000;

/** In Latin-1, which keeps every byte. Without comments, and trimmed. */
export function splitStatements(sql: string): string[] {
  const statements = [''];
  for (const [piece] of sql.matchAll(PIECE)) {
    if (piece === ';') statements.push('');
    else statements.push(`${statements.pop() ?? ''}${COMMENT.test(piece) ? ' ' : piece}`);
  }
  return statements.map((each) => each.trim());
}

export function settingsIn(sql: string): string[] {
  if (!/(?:^|;|\*\/|\n)\s*(?:\/\*!\d*\s*)?(?:set|use|prepare)\b/i.test(sql)) return [];
  const statements = splitStatements(sql);
  // The semicolons in the body of a stored program end nothing.
  const program = statements.findIndex((each) =>
    /^\s*create\b[^(]*\b(procedure|function|trigger|event)\b/i.test(each),
  );
  return statements
    .slice(0, program < 0 ? undefined : program)
    .filter(
      (each) => SETS_STATE.test(each) && !LASTS_NO_LONGER.test(each) && !IS_USED_UP.test(each),
    );
}

/** A user's variable or statement may be about a table that a reset takes away, and decides no rights. */
export const isEssential = (statement: string): boolean =>
  !/^(set\s*@[^@]|prepare)/i.test(statement);

/** `settings` are in the order in which they were last given. */
export function addSetting(settings: Set<string>, statement: string): void {
  // The database or role that an earlier one names may be gone after a reset.
  const kind = [/^use\b/i, /^set\s+role\b/i].find((each) => each.test(statement));
  for (const each of settings) if (each === statement || kind?.test(each)) settings.delete(each);
  settings.add(statement);
  if (settings.size > MOST_STATEMENTS)
    settings.delete([...settings].find((each) => !isEssential(each)) ?? '');
}
