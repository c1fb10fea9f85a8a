import type { Comparing } from './capabilities/comparing';
import type { Compatibility } from './capabilities/compatibility';
import type { Durability } from './capabilities/durability';
import type { Forking } from './capabilities/forking';
import type { Health } from './capabilities/health';
import type { Importing } from './capabilities/importing';
import type { Layout } from './capabilities/layout';
import type { Recogniser } from './capabilities/recognition';
import type { Reloader } from './capabilities/reloader';
import type { WriteCounter, WriteFollower } from './capabilities/writes';

export type * from './capabilities/compatibility';
export type * from './capabilities/health';
export type * from './capabilities/importing';
export type * from './database';

/**
 * All that Rewind knows about one kind of database, as a set of capabilities. An engine changes no
 * file: it answers questions about a container, and asks the server in it to do things. Freezing,
 * copying and exchanging are the same for every engine, and are done elsewhere.
 *
 * To add an engine, give it a folder beside this file and list it in `registry.ts`.
 */
export interface Engine {
  /** Written into manifests and archives, so it never changes. */
  name: string;
  /** Other values of the label `rewind.engine` that mean this engine. */
  aliases: string[];
  /** Its name in messages. */
  title: string;
  /** Its name in the editor's tree, where room is short. */
  shortTitle: string;

  recognition: Recogniser;
  layout: Layout;
  durability: Durability;
  health: Health;
  compatibility: Compatibility;
  importing: Importing;
  comparing: Comparing;
  /** How to tell whether the data has been written to since a snapshot. */
  writes: WriteFollower | WriteCounter;
  /** For a server that can take up other files without a restart of its container. */
  reloader?: Reloader;
  /** Without this, a fork is a bare TCP address, and a reset hands over to a spare. */
  forking?: Forking;
}
