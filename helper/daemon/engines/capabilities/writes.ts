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

/** For an engine whose files tell. */
export interface WriteFollower {
  /** Names the state of these files, for `follow`. Undefined if they make no sense. */
  positionOf(files: Files, place: Place): Promise<string | undefined>;
  /** The same, for a server that can be asked more quickly than its files can be read. */
  askPosition?(database: RunningDatabase): Promise<string>;
  /** Gives a function to call again and again, which looks for writes after that position. */
  follow(position: string, place: Place): (files: Files) => Promise<Verdict>;
  /** Text that changes with every write, and now and then without one. Files can lag behind it. */
  stamp?(database: RunningDatabase): Promise<string>;
}

/** For an engine that has to be asked. */
export interface WriteCounter {
  /**
   * How many writes clients have made since the server started. `mixed` counts those of a kind that
   * the server makes too, as it starts. `isOpen`: some that it has counted may yet be committed.
   */
  count(database: RunningDatabase): Promise<{ writes: number; mixed?: number; isOpen?: boolean }>;
  /** Set if `count` gives `mixed`. */
  countsOwnStart?: true;
  /** A number that moves with every write, and costs the server nothing. Default: its system calls. */
  activity?(database: RunningDatabase): Promise<number | undefined>;
}
