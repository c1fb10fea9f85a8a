// What an engine can see of a container, and the types with which it objects to a step.
import type { Container } from '../docker/containers';
import type { ContainerProcesses, Process } from '../processes/inside';

/** Reads what is in a container's mounts, by the paths that the container itself uses. */
export interface Files {
  read(path: string): Promise<string | undefined>;
  readBytes(path: string, maxBytes: number, offset?: number): Promise<Buffer | undefined>;
  list(path: string): Promise<{ name: string; kind: 'directory' | 'link' | 'other' }[]>;
  stat(path: string): Promise<{ modifiedAt: number; uid: number; gid: number } | undefined>;
}

/** One container, as an engine gets to see it. */
export interface Database {
  container: Container;
  /** The data directory, as a path in the container. */
  dataPath: string;
  files: Files;
  /** A small file of the container, in a mount or not. Slow while the container is stopped. */
  readFile: (path: string) => Promise<string | undefined>;
  /** Unset while the container runs no server. */
  server?: Server;
}

/** The main process of a database server, as it was just seen. */
export interface Server {
  inside: ContainerProcesses;
  process: Process;
}

export interface RunningDatabase extends Database {
  server: Server;
}

/**
 * The reason why a step would lose data, worded to follow "because": "it has unlogged tables".
 * Undefined means that the step is safe.
 */
export type Objection = string | undefined;

/** Takes back a change to a running server. */
export type Undo = () => Promise<unknown>;

/** An objection that ends the operation. Following the hint must lose nothing. */
export interface Refusal {
  reason: string;
  hint: string;
}
