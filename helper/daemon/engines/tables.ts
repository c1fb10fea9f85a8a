// Which database and table a file belongs to, from the files alone: no server is asked, so it
// works on a snapshot as on live data.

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
export type TableResolver = (
  path: string,
  isDirectory: boolean,
) => Promise<TableLocation | undefined>;
