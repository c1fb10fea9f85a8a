// Comparisons as two texts of SQL, so that the diff editor shows rows and schema alike.
import {
  countOf,
  describeNotCompared,
  describeTable,
  summariseFiles,
} from '../../helper/client/format/diff';
import { plural, printable } from '../../helper/client/format/values';
import type { DiffResult, TableDifference } from '../../helper/protocol';

type Side = 'before' | 'after';

/**
 * What one side of the diff editor shows beside a sidebar, in a window of 1280 pixels. A count in
 * brackets stays on one line.
 */
const LINE = /\S.{0,39}(?<!\([\d, →]+)(?= |$)|\S{1,40}/g;

/** The diff editor wraps no lines unless the user has it do so everywhere. */
const comment = (text: string): string[] =>
  (printable(text).match(LINE) ?? []).map(
    (line, index) => `-- ${index > 0 ? '  ' : ''}${line.trimEnd()}`,
  );

export const comparisonText = (diffs: DiffResult[], side: Side): string =>
  diffs.map((diff) => sectionOf(diff, side).join('\n').trimEnd()).join('\n\n');

function sectionOf(diff: DiffResult, side: Side): string[] {
  const { from, contents, warnings, added, removed, changed } = diff;
  const head = [`═══ ${from.owner} ═══`, ...warnings.map((warning) => `Warning: ${warning}`)];
  if (!contents) {
    if (added + removed + changed === 0) return [...head, 'No file differs.'].flatMap(comment);
    const summary = side === 'after' ? [summariseFiles(diff)] : [];
    return [...head, 'Only its files were compared.', ...summary].flatMap(comment);
  }
  const { databases, tables, unchangedTables, schema, nouns } = contents;
  const absent = side === 'before' ? 'added' : 'removed';
  const isSeveral = new Set(tables.map(({ database }) => database)).size > 1;
  const nameOf = ({ database, table }: TableDifference): string =>
    isSeveral ? `${database}: ${table}` : table;
  const summary = [
    ...head,
    ...databases.filter(({ change }) => change !== absent).map(({ name }) => `database ${name}`),
    ...tables
      .filter(({ change }) => change !== absent)
      .map((each) => `${nameOf(each)}  ${stateOf(each, side, nouns.row)}`),
    ...(unchangedTables > 0 ? [`${plural(unchangedTables, nouns.table)} unchanged`] : []),
    describeNotCompared(contents),
  ];
  return [
    ...summary.flatMap(comment),
    '',
    ...schema[side].split(/\r?\n/).map((line) => printable(line.replaceAll('\t', '  '))),
  ];
}

function stateOf(table: TableDifference, side: Side, row: string): string {
  if (table.change === 'added') return `added, ${countOf(table.rowsAfter, table, row)}`;
  if (table.change === 'removed') return `dropped, ${countOf(table.rowsBefore, table, row)}`;
  return side === 'before' ? countOf(table.rowsBefore, table, row) : describeTable(table, row);
}
