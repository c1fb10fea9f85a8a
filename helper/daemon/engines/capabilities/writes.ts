// Telling whether a database has been written to since a snapshot. Servers change their files
// without being asked, so a file's time says too little. Neither way may wake an idle server.
import type { Files, RunningDatabase } from '../database';

/** True once the data has been written to. Undefined while that cannot be told. */
export type Verdict = boolean | undefined;

/** `mounts` are the paths that a snapshot covers. */
export interface Place {
  dataPath: string;
  mounts: string[];
}

/** For an engine whose files show whether it has been written to. */
export interface WriteFollower {
  /** Gives the position that `follow` starts from, or undefined if the files cannot be read. */
  positionOf(files: Files, place: Place): Promise<string | undefined>;
  /** As `positionOf`, for a server that can be asked more quickly than its files can be read. */
  askPosition?(database: RunningDatabase): Promise<string>;
  /** Gives a function to call again and again, which looks for writes after that position. */
  follow(position: string, place: Place): (files: Files) => Promise<Verdict>;
  /** Text that changes with every write, and now and then without one. Files can lag behind it. */
  stamp?(database: RunningDatabase): Promise<string>;
}

/** For an engine whose server has to be asked how many writes it has taken. */
export interface WriteCounter {
  /**
   * How many writes clients have made since the server started. `mixed` counts the kinds that the
   * server also makes as it starts. `isOpen` means that some counted writes are not yet committed.
   */
  count(database: RunningDatabase): Promise<{ writes: number; mixed?: number; isOpen?: boolean }>;
  /** Set if `count` gives `mixed`. */
  countsOwnStart?: true;
  /** A number that changes with every write, read without the server. Default: its write calls. */
  activity?(database: RunningDatabase): Promise<number | undefined>;
}
