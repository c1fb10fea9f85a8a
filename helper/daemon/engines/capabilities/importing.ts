import type { Database, Refusal } from '../database';
import type { Reconciliation, Setup } from './compatibility';

/** A file that people may try to import, although it is not a data directory. */
export type DumpFormat = {
  /** Worded to follow "is". */
  description: string;
  /** The file's first bytes, in Latin-1. */
  magic?: string;
  /** For a dump that is a tar: the name of its first member. */
  firstMember?: string;
  /** The program that loads it. */
  loader: string;
};

/** A database that is all in one file, which can be imported without a tar around it. */
export interface SingleFileFormat {
  /** Worded to follow "is". */
  description: string;
  /** Matches its first bytes, in Latin-1. */
  magic: RegExp;
  /** The file's name in the data directory. Default: the name of the live file it replaces. */
  nameFor?(givenName: string, head: string): string;
  /** Whether an entry beside a file of this name belongs to the data that the file replaces. */
  replaces(entry: string, name: string, setup: Setup): boolean;
  /** Says how the file is damaged, in words that follow its name. `tail` is its last 16 bytes. */
  faultIn(file: { name: string; head: Buffer; tail: Buffer; size: number }): string | undefined;
}

/** What `import` needs to find this database in a file that Rewind did not write. */
export interface Importing {
  /** The mode for a data directory that an imported tar has no entry for. Default: the live one's. */
  dataDirectoryMode?: number;
  dumpFormats?: DumpFormat[];
  singleFile?: SingleFileFormat;
  /** Matches a file that marks a data directory in a tar, although it is none of the `markers`. */
  otherMarkers?: RegExp;
  /** Says what a tar is, by the names at its top, when it holds no data directory. */
  explainNoData?(names: string[]): Refusal | undefined;
  /** Finds faults in the files of a plain tar, without starting a server on them. */
  checkImport?(database: Database): Promise<Pick<Reconciliation, 'refusal' | 'warning'>>;
  /** The program that loads a file of SQL. */
  sqlClient?: string;
}
