// What an SQL engine supplies so that two of its servers can be compared. Both are forks.
import type { Running } from './database';

export interface Table {
  /** As people write it. */
  name: string;
  /** What follows FROM. */
  source: string;
  /** By name: an expression whose text differs whenever the value does. */
  columns: Map<string, string>;
  /** The names of its primary key's columns. */
  key: string[];
  estimatedRows?: number;
  bytes: number;
  /** Set if its rows are in these files alone, which are below the data directory. */
  storage?: { files: string[]; droppedColumns: number };
  /** A crash image of it is empty. */
  isVolatile: boolean;
}

export interface Schema {
  tables: Table[];
  /** As SQL. That of a table is under its name, and includes its indexes and triggers. */
  definitions: Map<string, string>;
}

/** A connection to one database. */
export interface Reader {
  describe(): Promise<Schema>;
  /** Runs "SELECT" and then `rest`. Undefined if it takes too long, or the server refuses it. */
  select(rest: string, limitMs: number): Promise<string[][] | undefined>;
}

export interface Contents {
  /** Without the server's own. */
  databases(server: Running): Promise<string[]>;
  read<T>(server: Running, database: string, work: (reader: Reader) => Promise<T>): Promise<T>;
  /** An expression for a hash of these columns' text: a whole number below 2^52. */
  hashOf(columns: string[]): string;
}

/** The rows of a query, each under its first value. */
export const byFirst = (rows: string[][]): Map<string, string[][]> => {
  const groups = new Map<string, string[][]>();
  for (const [first = '', ...rest] of rows) groups.set(first, [...(groups.get(first) ?? []), rest]);
  return groups;
};
