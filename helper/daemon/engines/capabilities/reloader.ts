import type { Files, Objection, RunningDatabase, Server } from '../database';

/** A container's files, as they are or as they would be with a snapshot in place. */
export interface View {
  files: Files;
  /** Reads a file of the container, whether or not it is in a mount. */
  readFile(path: string): Promise<string | undefined>;
  listFolder(path: string): Promise<string[]>;
}

/** The data that a restore is about to put in place. */
export interface Incoming extends View {
  /** The path in the container of the mount whose contents it replaces. */
  destination: string;
}

/**
 * `clean`: the files are those of a server that was shut down. `crashed`: it has let go of them, but
 * they are a crash image. With an objection it is still serving, or will be once it is resumed.
 */
export type Halted = 'clean' | 'crashed' | { objection: string };

/**
 * For a server that can shut its data down and start on it again *in place*: with its main process,
 * and so its container, ports and network, staying as they are. Between `halt` and `resume` its
 * files can be copied, or exchanged for others.
 *
 * A reload must leave the server as a restart would. Whatever stands in the way of that, or cannot
 * be shown not to, is an objection, and the container is then restarted instead.
 *
 * The caller suspends the server's wrappers, and has the journal say that it was signalled.
 */
export interface Reloader {
  /**
   * The entry of the data directory without which the server neither starts nor makes a new
   * database. It is out of the way while the others are exchanged, so nothing runs on a mixture.
   */
  gate: string;
  /** Entries of the data directory that stay as they are. */
  staying: string[];
  /** Stays too, and the server's other trees get none. It is written to when the server is back. */
  lockFile: string;

  /** Without `incoming`, for a server that is to go on with its own files. */
  object(database: RunningDatabase, live: View, incoming?: Incoming): Promise<Objection>;
  /** Whether a client is logging in, as its processes show. */
  isLoggingIn(server: Server): boolean;
  /** Called again and again after `resume`. True once its processes show that it takes logins. */
  followStart(database: RunningDatabase): Promise<boolean>;
  /** Ends every connection, and leaves the main process suspended. */
  halt(database: RunningDatabase): Promise<Halted>;
  /** After a helper has died: completes a halt that is past the point where it can be given up. */
  finishHalt(database: RunningDatabase): Promise<Halted>;
  resume(database: RunningDatabase): Promise<void>;
  /** Asks the server, once it answers, whether it runs as it would after a restart. */
  confirm(database: RunningDatabase, live: View, incoming: Incoming): Promise<Objection>;
}
