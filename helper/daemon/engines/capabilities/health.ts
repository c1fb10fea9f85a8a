import type { Database, RunningDatabase } from '../database';

/** `unchecked`: the server may be ready, but that cannot be shown. `broken`: it never will be. */
export type Readiness =
  { state: 'ready' | 'starting' } | { state: 'unchecked' | 'broken'; reason: string };

export interface Replication {
  /** How many servers follow this one. */
  followers: number;
  isFollower: boolean;
}

/** What a running server says of itself. */
export interface Health {
  /** Asks the server, which is not a temporary one, whether it would answer a query. */
  readiness(database: RunningDatabase): Promise<Readiness>;
  /** The files that the first login after a start reads. They are only a hint, for the cache. */
  filesOfFirstLogin?(database: Database): Promise<string[]>;
  /** Tries to mend a `broken` server on restored data. Gives what it changed, if anything. */
  repair?(database: RunningDatabase): Promise<string | undefined>;
  replication?(database: RunningDatabase): Promise<Replication | undefined>;
  /** Passwords that are also common words in the log. Hiding them would make it unreadable. */
  stockPasswords?: string[];
  /** Matches each secret that its images print. It must have the flag `g`. */
  secretsInLog?: RegExp;
}
