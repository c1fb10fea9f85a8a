import type { Duplex } from 'node:stream';
import type { ForkSecrets } from '../../../protocol';
import type { Listener } from '../../processes/inside';
import type { Objection, RunningDatabase } from '../database';
import type { Tracking } from './tracking';

/** What goes into a fork's URL, besides its address. */
export interface Access {
  scheme: string;
  user?: string;
  password?: string;
  database?: string;
  /** Without the question mark, and escaped already. */
  query?: string;
  /** Why these did not get Rewind in. They are then a best guess. */
  problem?: string;
}

/** The engine's own client, as it is run inside the container. */
export interface ClientCommand {
  /** The first of these that the image has is run. */
  programs: string[];
  args: string[];
  env: Record<string, string | undefined>;
  /** Default: as the owner of the data. */
  asRoot?: boolean;
}

/**
 * What an engine knows about running as a fork. A fork has no network and can write to nothing but
 * its own files, so nothing here is needed to keep it from doing harm.
 */
export interface Forking {
  /** Where it listens by default, and the variable of its container that moves that. */
  port: { usual: number; variable?: string };
  /** More arguments for a container that is started with these words. None is ever required. */
  extraArguments?(entryPoint: string[], command: string[], version?: string): string[];
  /** False for a port that speaks another protocol. Of the others, the lowest is forwarded. */
  isClientPort?(port: number): boolean;
  /** `database` can be reached only in the way that clients reach it. `name` is the user's choice. */
  findAccess(database: RunningDatabase, name?: string): Promise<Access>;
  /** For an engine whose relay cannot log in again from what a client says alone. */
  secrets?(database: RunningDatabase, user?: string): Promise<Partial<ForkSecrets>>;
  /** How its client gets in at `listener`, with what `findAccess` found there. */
  client(access: Access, listener: Listener): ClientCommand;
  /** For an engine that has a `Reloader`, whose `resume` follows `abandon`. */
  inPlace?: ResetInPlace;
  tracking?: Tracking;
  /** Whether a client's data is one whole request that only asks if the server is alive. */
  isHeartbeat?: (data: Buffer) => boolean;
}

/** A reload that keeps nothing of the present files, and so need not shut the server down. */
export interface ResetInPlace {
  /** Asked once. `destinations` are the mounts whose files are put back. */
  object(database: RunningDatabase, destinations: string[]): Promise<Objection>;
  /** Ends all that uses the files, and leaves the main process suspended. It may be, on an objection. */
  abandon(database: RunningDatabase): Promise<Objection>;
  /** Whether the server would take a login now. It costs less than one. */
  isAccepting(connection: Duplex, access: Access): Promise<boolean>;
}
