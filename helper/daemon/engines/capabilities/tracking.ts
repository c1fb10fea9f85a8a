// Resetting a fork in its running server, by putting back only the tables that were written. A
// *table* here is whatever an engine puts back as one: a table, a sequence, a collection or a key.
import type { Files, Objection, RunningDatabase } from '../database';

/** For changes that the server made by itself. The files are reset, and nobody is told why. */
export const UPKEEP = 'its server has done upkeep of its own';

/** What has happened since tracking began, or since the last `putBack`. */
export interface Changes {
  /** By names that only the engine reads. It may list more than was written, but never less. */
  written: Set<string>;
  /** Why putting those back would not, or might not, give what a reset of the files gives. */
  objection?: string;
  /**
   * A client's session has something that must not outlast a reset: a running query, an open
   * transaction, a lock or a cursor.
   */
  isBusy: boolean;
}

/** For an engine whose server can be made to read a table's files anew. */
export interface ForkFiles {
  /**
   * Gives the wanted files of `folder` the contents that a reset goes back to. They keep their inodes,
   * since a process may still have them open, and are out of the server's sight during both steps.
   * After `drop`, the server must write no more to them. It gives what `settle` gave.
   */
  replace<T>(
    folder: string,
    isWanted: (name: string) => boolean,
    steps: { drop: () => Promise<unknown>; settle: () => Promise<T> },
  ): Promise<T>;
}

/**
 * Follows one run of a server. Clients' messages are held back during each call, but one may have
 * got through just before, and the server's own jobs go on. After an error or an objection the
 * tracker is closed and the files are reset, so no call has to leave the data in any given state.
 */
export interface Tracker<Saved = unknown> {
  /** What `putBack` needs of the data as it was when tracking began. It never changes. */
  readonly saved: Saved;
  /** It runs before every reset, so its cost must not grow with the data. It may be repeated. */
  look(): Promise<Changes>;
  /** The clients' connections have been cut. Resolves once the server has ended their sessions. */
  endSessions(): Promise<void>;
  /**
   * Makes these tables what they were in `saved`, which may be an earlier tracker's. The next `look`
   * must not show this work, and what anyone else writes meanwhile must not go unseen.
   */
  putBack(written: Set<string>, saved: Saved, files: ForkFiles): Promise<Objection>;
  close(): void;
}

export interface Tracking<Saved = unknown> {
  /**
   * Called while the data equals `source`, and no client is at work. With `earlier`, the data
   * differs from what that has saved only in the rows of `written`. If that is empty, it is the same source.
   */
  track(
    database: RunningDatabase,
    source: Files,
    earlier?: { saved: Saved; written: Set<string> },
  ): Promise<Tracker<Saved> | NonNullable<Objection>>;
}
