// What an engine supplies so that two of its servers can be compared. Both are forks.
import { createHash } from 'node:crypto';
import type { ContentsDiff } from '../../protocol';
import type { ExecOptions, ExecResult } from '../docker/output';
import type { RunningDatabase } from './database';

export interface Table {
  /** The name as people write it. */
  name: string;
  /** The SQL that follows FROM to read the table. */
  source: string;
  /** For each column's name, an SQL expression whose text differs whenever the value does. */
  columns: Map<string, string>;
  /** The names of the primary key's columns. */
  key: string[];
  estimatedRows?: number;
  bytes: number;
  /** A crash empties the table. */
  isVolatile: boolean;
}

/**
 * Each object's definition by its name, as the server prints it. A table's includes its indexes,
 * triggers and the like. A string in place of the map says why they could not be read.
 */
export type Definitions = Map<string, string> | string;

export interface Schema {
  tables: Table[];
  definitions: Definitions;
}

export interface TableSum {
  rows: number;
  hash?: string;
}

interface SqlReader {
  /** Runs "SELECT" and then `rest`. */
  select(rest: string, limitMs: number): Promise<string[][] | undefined>;
}

/** For an engine without SQL. */
interface SumReader {
  sum(table: Table, limitMs: number): Promise<TableSum | undefined>;
}

/** A connection to one database. An answer is undefined if it takes too long, or is refused. */
export type Reader = { describe(): Promise<Schema> } & (SqlReader | SumReader);

export interface ComparedServer extends RunningDatabase {
  /** Runs a program in the server's container. */
  exec(command: string[], options: ExecOptions): Promise<ExecResult>;
}

export interface Contents extends Pick<ContentsDiff, 'nouns' | 'notCompared'> {
  /** Lists the databases, except the server's internal ones. */
  databases(server: RunningDatabase): Promise<string[]>;
  /** Describes what belongs to no database, such as accounts. */
  describeServer?(server: ComparedServer): Promise<Definitions>;
  read<T>(
    server: ComparedServer,
    database: string,
    work: (reader: Reader) => Promise<T>,
  ): Promise<T>;
  /** For SQL: an expression for a hash of these columns' text, a whole number below 2^52. */
  hashOf?(columns: string[]): string;
}

export const SQL_NOUNS = { table: 'table', row: 'row', all: 'tables or schema' };

/** For an engine without SQL. */
export const plainTable = (name: string): Table => ({
  name,
  source: name,
  columns: new Map(),
  key: [],
  bytes: 0,
  isVolatile: false,
});

/** Replaces a password's hash with a digest that shows a change, and is too short to crack. */
export const maskSecret = (secret: string): string =>
  `'(hidden, ${createHash('sha256').update(secret).digest('hex').slice(0, 8)})'`;

export function addDefinition(definitions: Map<string, string>, name: string, text: string): void {
  const earlier = definitions.get(name);
  definitions.set(name, earlier === undefined ? text : `${earlier}\n${text}`);
}

/** Groups the rows of a query by their first value. */
export const groupByFirst = (rows: string[][]): Map<string, string[][]> => {
  const groups = new Map<string, string[][]>();
  for (const [first = '', ...rest] of rows) groups.set(first, [...(groups.get(first) ?? []), rest]);
  return groups;
};
