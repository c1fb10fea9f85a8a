// A comparison in words, for the command line and the editor alike.
import type {
  ContentsDiff,
  DiffResult,
  FileChange,
  TableChange,
  TableDifference,
} from '../../protocol';
import { formatBytes, formatCount, plural, printable } from './values';

/** As many as leave the rest of the report on the screen. */
const FILES_SHOWN = 20;

export const titleOfDiff = ({ from, to }: DiffResult): string =>
  `${from.owner}: from "${from.name}" to ${to ? `"${to.name}"` : 'the live data'}`;

export const hasDifferences = ({ databases, tables, schema }: ContentsDiff): boolean =>
  databases.length + tables.length > 0 || schema.before !== schema.after;

export const describeNotCompared = ({ notCompared }: Pick<ContentsDiff, 'notCompared'>): string =>
  `Not compared: ${notCompared.join('; ')}.`;

/** A line for each database and table that differs. */
export function renderTables({
  databases,
  tables,
  unchangedTables,
  nouns,
}: ContentsDiff): string[] {
  const nameOf = ({ database, table }: TableDifference): string =>
    printable(`${database}: ${table}`);
  const width = Math.min(Math.max(0, ...tables.map((each) => nameOf(each).length)), 40);
  return [
    ...databases.map(({ name, change }) =>
      printable(`${WORDS[change].padEnd(7)}  database ${name}`),
    ),
    ...tables.map(
      (each) =>
        `${WORDS[each.change].padEnd(7)}  ${nameOf(each).padEnd(width)}  ${printable(describeTable(each, nouns.row))}`,
    ),
    ...(unchangedTables > 0 ? [`${plural(unchangedTables, nouns.table)} unchanged`] : []),
  ];
}

const WORDS = { added: 'added', removed: 'dropped', changed: 'changed', unknown: 'unknown' };

/** `row` is the engine's word for one. */
export function describeTable(table: TableDifference, row: string): string {
  const { change, schemaChanged, columnsAdded, columnsRemoved } = table;
  if (change === 'added' || change === 'removed')
    return countOf(table.rowsBefore ?? table.rowsAfter, table, row);
  const columns = (names: string[], what: string): string[] =>
    names.length > 0
      ? [`${names.length > 1 ? 'columns' : 'column'} ${names.join(', ')} ${what}`]
      : [];
  const named = [...columns(columnsAdded, 'added'), ...columns(columnsRemoved, 'dropped')];
  return [
    ...describeRows(table, row),
    ...(named.length === 0 && schemaChanged ? ['definition changed'] : named),
  ].join('; ');
}

const rowsIn = (count: number, row: string): string =>
  `${formatCount(count)} ${row}${count === 1 ? '' : 's'}`;

export const countOf = (
  count: number | undefined,
  { estimated }: TableDifference,
  row: string,
): string =>
  count === undefined ? `${row}s not counted` : `${estimated ? 'about ' : ''}${rowsIn(count, row)}`;

function describeRows(table: TableDifference, row: string): string[] {
  const { rows, rowsChanged, rowsBefore, rowsAfter } = table;
  if (rowsChanged === false) return [];
  const span =
    rowsBefore === undefined || rowsAfter === undefined
      ? ''
      : rowsBefore === rowsAfter
        ? ` (${countOf(rowsAfter, table, row)})`
        : ` (${table.estimated ? 'about ' : ''}${formatCount(rowsBefore)} → ${formatCount(rowsAfter)})`;
  if (!rowsChanged) return [`${row}s not compared${span}`];
  if (rows) {
    const counts = (['inserted', 'deleted', 'updated'] as const).filter((what) => rows[what] > 0);
    const parts = counts.map(
      (what, index) => `${index === 0 ? rowsIn(rows[what], row) : formatCount(rows[what])} ${what}`,
    );
    return [parts.join(', ') + span];
  }
  const net = (rowsAfter ?? 0) - (rowsBefore ?? 0);
  return [
    (net === 0
      ? `${row}s changed`
      : `${rowsIn(Math.abs(net), row)} ${net > 0 ? 'more' : 'fewer'}`) + span,
  ];
}

export function summariseFiles({ added, removed, changed, bytesChanged }: DiffResult): string {
  return `${added} added, ${removed} removed, ${changed} changed: ${formatBytes(bytesChanged)} in all.`;
}

/** What the files alone tell. Without `all`, only the largest changes are named. */
export function renderFiles(diff: DiffResult, all: boolean): string[] {
  const { tables, added, removed, changed } = diff;
  const count = added + removed + changed;
  if (count === 0) return ['No differences.'];
  const largest = diff.files
    .toSorted((a, b) => b.bytesChanged - a.bytesChanged)
    .slice(0, FILES_SHOWN);
  const files = all ? diff.files : diff.files.filter((each) => largest.includes(each));
  return [
    summariseFiles(diff),
    ...(tables.length > 0 && !diff.contents ? ['', 'Tables', ...tables.map(tableLine)] : []),
    '',
    'Files',
    ...files.map(fileLine),
    ...(count > files.length ? [`  and ${count - files.length} more, with smaller changes`] : []),
  ].map(printable);
}

const line = ({ change, bytesChanged }: TableChange | FileChange, what: string): string =>
  `  ${change.padEnd(7)}  ${(bytesChanged ? formatBytes(bytesChanged) : '').padStart(7)}  ${what}`;

function tableLine(each: TableChange): string {
  const whole = each.change === 'changed' ? '(catalogs)' : '(database)';
  return line(each, `${each.database}: ${each.table ?? whole}`);
}

function fileLine(each: FileChange): string {
  const path = each.type === 'directory' ? `${each.path}/` : each.path;
  return line(each, each.table === undefined ? path : `${path} (${each.table})`);
}
