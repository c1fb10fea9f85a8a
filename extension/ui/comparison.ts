// Comparisons as two texts of SQL, so that the diff editor shows rows and schema alike.
import { countOf, describeTable, summariseFiles } from '../../helper/client/format/diff';
import { plural, printable } from '../../helper/client/format/values';
import type { DiffResult, TableDifference } from '../../helper/protocol';

type Side = 'before' | 'after';

const comment = (text: string): string => `-- ${printable(text)}`.trimEnd();

export const comparisonText = (diffs: DiffResult[], side: Side): string =>
  diffs.map((diff) => sectionOf(diff, side).join('\n').trimEnd()).join('\n\n');

function sectionOf(diff: DiffResult, side: Side): string[] {
  const { from, contents, warnings, added, removed, changed } = diff;
  const head = [`═══ ${from.owner} ═══`, ...warnings.map((warning) => `Warning: ${warning}`)].map(
    comment,
  );
  if (!contents) {
    if (added + removed + changed === 0) return [...head, comment('No file differs.')];
    return [
      ...head,
      comment('Only its files were compared.'),
      ...(side === 'after' ? [comment(summariseFiles(diff))] : []),
    ];
  }
  const { databases, tables, unchangedTables, schema } = contents;
  const absent = side === 'before' ? 'added' : 'removed';
  const isSeveral = new Set(tables.map(({ database }) => database)).size > 1;
  const nameOf = ({ database, table }: TableDifference): string =>
    isSeveral ? `${database}: ${table}` : table;
  const width = Math.min(Math.max(0, ...tables.map((each) => nameOf(each).length)), 30);
  return [
    ...head,
    ...databases
      .filter(({ change }) => change !== absent)
      .map(({ name }) => comment(`database ${name}`)),
    ...tables
      .filter(({ change }) => change !== absent)
      .map((each) => comment(`${nameOf(each).padEnd(width)}  ${stateOf(each, side)}`)),
    ...(unchangedTables > 0 ? [comment(`${plural(unchangedTables, 'table')} unchanged`)] : []),
    '',
    ...schema[side].split(/\r?\n/).map((line) => printable(line.replaceAll('\t', '  '))),
  ];
}

function stateOf(table: TableDifference, side: Side): string {
  if (table.change === 'added') return `added, ${countOf(table.rowsAfter, table)}`;
  if (table.change === 'removed') return `dropped, ${countOf(table.rowsBefore, table)}`;
  return side === 'before' ? countOf(table.rowsBefore, table) : describeTable(table);
}
