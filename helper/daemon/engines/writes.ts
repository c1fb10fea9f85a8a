// Telling whether a database has been written to since a snapshot. Servers change their files
// without being asked, so a file's time says too little. Neither way may wake an idle server.
import type { Files, Running } from './database';

/** True once the data has been written to. Undefined while that cannot be told. */
export type Verdict = boolean | undefined;

/** For an engine whose files tell. */
export interface WriteFollower {
  /** Gives a function to call again and again. `mounts` are the paths that the snapshot covers. */
  follow(
    saved: Files,
    place: { dataPath: string; mounts: string[] },
  ): Promise<((live: Files) => Promise<Verdict>) | undefined>;
  /** Text that changes with every write, and now and then without one. Files can lag behind it. */
  stamp?(database: Running): Promise<string>;
}

/** For an engine that has to be asked. */
export interface WriteCounter {
  /**
   * How many writes clients have made since the server started. `mixed` counts those of a kind that
   * the server makes too, as it starts. `isOpen`: some that it has counted may yet be committed.
   */
  count(database: Running): Promise<{ writes: number; mixed?: number; isOpen?: boolean }>;
  /** Set if `count` gives `mixed`. */
  countsOwnStart?: true;
  /** A number that moves with every write, and costs the server nothing. Default: its system calls. */
  activity?(database: Running): Promise<number | undefined>;
}
