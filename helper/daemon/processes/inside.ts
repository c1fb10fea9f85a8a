import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

export interface Process {
  pid: number;
  parent: number;
  /** A daemon starts a session of its own, and so does `docker exec`. */
  session: number;
  /** The kernel's name for the process: the first 15 characters of its program's file name. */
  name: string;
  /** A program may overwrite these with a title, as Redis and Postgres's children do. */
  args: string[];
  /** Suspended by SIGSTOP. */
  isSuspended: boolean;
  /** Tells the process from a later one with the same id. Unset where it cannot be seen. */
  startedAt?: string;
}

export interface OpenFile {
  path: string;
  writable: boolean;
}

export type Listener = { path: string } | { address: string; port: number };

export type Signal =
  `SIG${'HUP' | 'INT' | 'QUIT' | 'KILL' | 'USR1' | 'USR2' | 'TERM' | 'STOP' | 'CONT'}`;

/** Controls processes through their descriptors, so that a reused id never misleads it. */
export interface ProcessControl {
  /** False if the container runs containers of its own, whose processes are not listed. */
  seesAll: boolean;
  lookAgain(): Promise<ContainerProcesses>;
  /** Gives true once all of the process's threads have stopped, or it has exited. */
  suspend(process: Process, limitMs: number): Promise<boolean>;
  /** Suspends the process only while it waits for events. After false, it is still running. */
  suspendWhileWaiting(process: Process, limitMs: number): Promise<boolean>;
  /** The wait(2) status, or 0 if it was already collected. Undefined if the process still runs. */
  awaitExit(process: Process, limitMs: number): Promise<number | undefined>;
  /** Reads the process's present state. Gives false once it has exited. */
  isSuspended(process: Process): Promise<boolean>;
  /** How many write system calls the process has made. Undefined if that cannot be seen. */
  writeCalls(process: Process): Promise<number | undefined>;
  /** The paths at which the process sees a mount. */
  mountPoints(process: Process): Promise<string[]>;
  isPending(process: Process, signal: Signal): Promise<boolean>;
  /** Makes new TCP connections to the process wait, or lets them in. Gives false on a failure. */
  holdConnections(process: Process, hold: boolean): Promise<boolean>;
  /** The descriptor of a socket that listens in that process's network. */
  listen(process: Process, address: string, port: number): Promise<number>;
  /** Connects to a port on the loopback of that process's network, from another address of it. */
  connectFrom(process: Process, source: string, port: number): Promise<Socket>;
}

/**
 * The inside of a running or paused container, at one moment. Paths are the container's own.
 *
 * There are two ways to look: through /proc (direct.ts), and, for a helper that may not do that,
 * through `docker top` and exec (through-docker.ts). A question gives undefined when it cannot be
 * answered, as when the process has just exited.
 */
export interface ContainerProcesses {
  /** Without zombies. */
  processes: Process[];
  /** The process that the container was started with. The container ends when it does. */
  first?: Process;
  /** Set only where the processes are seen through /proc. */
  control?: ProcessControl;
  workingDirectory(process: Process): Promise<string | undefined>;
  environment(process: Process): Promise<Partial<Record<string, string>> | undefined>;
  openFiles(process: Process): Promise<OpenFile[] | undefined>;
  /**
   * Only sockets that this very process holds, Unix sockets first. A `quick` look may miss some:
   * to list TCP sockets, the kernel goes through those of the whole machine.
   */
  listeners(process: Process, how?: 'quick'): Promise<Listener[] | undefined>;
  /** The start of a regular file. */
  readFile(path: string): Promise<string | undefined>;
  listFolder(path: string): Promise<string[]>;
  /** Gives false if the signal could not be sent. */
  signal(process: Process, signal: Signal): Promise<boolean>;
  /** Over a Unix socket, the client is the user that the process runs as, or root. */
  connect(process: Process, listener: Listener, asRoot: boolean): Promise<Duplex>;
}

/** Files of settings and secrets are small. */
export const MAX_FILE_BYTES = 256 * 1024;
