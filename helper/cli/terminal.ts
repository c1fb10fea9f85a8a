// Results go to standard output; progress, warnings and errors to standard error.
import { printable } from '../client/format/values';
import { toPlainError, type RewindError } from '../protocol';
import { EXIT_FAILED, writeText } from './streams';

export function writeLines(stream: NodeJS.WriteStream, lines: string[]): void {
  writeText(stream, lines.map((line) => `${printable(line)}\n`).join(''));
}

export const warn = (text: string): void => writeLines(process.stderr, [`Warning: ${text}`]);

export function writeJson(stream: NodeJS.WriteStream, value: unknown): void {
  // JSON leaves some control characters as they are, and the escapes are valid JSON too.
  writeLines(stream, JSON.stringify(value, undefined, 2).split('\n'));
}

export function reportError(error: RewindError, json: boolean, output: NodeJS.WriteStream): void {
  const indented = (line: string): string => `  ${line.replaceAll('\t', ' ')}`;
  const { log: text } = error.details;
  const log = text ? ['The end of its log:', ...text.split(/\r?\n/).map(indented)] : [];
  writeLines(process.stderr, [`db-rewind: ${error.message}`, ...log, error.hint]);
  if (json) writeJson(output, { error: toPlainError(error) });
  process.exitCode = EXIT_FAILED;
}

/** Aligned columns. The last is left ragged. */
export function table(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widthOf = (column: number): number =>
    Math.max(...cells.map((row) => width(row[column] ?? '')));
  const widths = cells[0]?.map((_, column) => widthOf(column)) ?? [];
  return cells.map((row) =>
    row
      .map((cell, column) => cell + ' '.repeat((widths[column] ?? 0) - width(cell)))
      .join('  ')
      .trimEnd(),
  );
}

/** East Asian characters and emoji take two columns, and combining marks none. */
function width(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  const wide = new RegExp(
    '[\\u1100-\\u115f\\u2e80-\\ua4cf\\uac00-\\ud7a3\\uff00-\\uff60\\p{Emoji_Presentation}]',
    'gu',
  );
  return Array.from(text.replace(new RegExp('\\p{M}', 'gu'), '').replace(wide, '  ')).length;
}
