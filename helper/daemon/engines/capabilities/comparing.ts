import type { Contents } from '../contents';

/** The database and table that a file belongs to. */
export interface TableLocation {
  database: string;
  table?: string;
  /** This entry exists exactly as long as its table, or its database, does. */
  defining: boolean;
  /** One of several files of a partitioned table, which may have no defining entry at all. */
  isPartition?: boolean;
}

/** Paths are relative to the data directory. */
export type ReadFile = (path: string) => Promise<Buffer | undefined>;
export type TableResolver = (path: string, isFolder: boolean) => Promise<TableLocation | undefined>;

/** What `diff` needs to say more than which files differ. */
export interface Comparing {
  /** For an engine whose data can be compared, on forks. */
  contents?: Contents;
  /** The resolver asks no server, so it works on a snapshot as it does on live data. */
  tableResolver?(read: ReadFile): TableResolver;
  /** A warning for every comparison in which a side is not a cleanly stopped snapshot. */
  diffCaveat?: string;
}
