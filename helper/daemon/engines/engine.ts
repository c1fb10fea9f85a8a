import type { Container } from '../docker/containers';
import type { ExecOptions, ExecResult } from '../docker/output';
import type { EngineName } from '../../protocol';

/** What is in a container's mounts, by the paths that the container uses. */
export interface Files {
  read(path: string): Promise<string | undefined>;
  list(path: string): Promise<{ name: string; kind: 'directory' | 'link' | 'other' }[]>;
  stat(path: string): Promise<{ changedAt: number; uid: number; gid: number } | undefined>;
}

export interface Database {
  container: Container;
  /** Its data directory, in the container. */
  dataPath: string;
  files: Files;
  exec(command: string[], options?: ExecOptions): Promise<ExecResult>;
}

/** Says why, in words that fit after "because". Undefined means that all is well. */
export type Objection = string | undefined;

export interface Engine {
  name: EngineName;
  title: string;

  /** Matches the server's program, an image's name without registry and tag, or a Bitnami app. */
  programs: RegExp;
  images: RegExp;
  /** Set by its images, and not by the applications that merely connect to it. */
  variables: string[];
  /** Each set of files that together mark a data directory. */
  markers: string[][];
  /** True where a server that has never saved leaves no marker. */
  startsEmpty?: boolean;
  /** Where the data directory may be, likeliest first. */
  dataPaths(container: Container): (string | undefined)[];
  /** Other paths that must be in the snapshot too: logs and tablespaces kept elsewhere. */
  otherDataPaths?(database: Database): Promise<string[]>;

  /** Of the server in the container's image. */
  serverVersion(container: Container): string | undefined;
  /** Of the files, where they say. */
  dataVersion?(database: Database): Promise<string | undefined>;
  canOpen(dataVersion: string, serverVersion: string): boolean;

  /** True once the real server, started after `since`, would answer a query. */
  isReady(database: Database, since: number): Promise<boolean>;
  /** Makes a crash image hold every acknowledged write, or objects to one. */
  flush(database: Database): Promise<Objection>;
  /** Objects to a crash image by the files alone. Asked again once they are frozen. */
  checkFiles?(database: Database): Promise<Objection>;
  /**
   * For engines that acknowledge writes from memory: keeps new ones out until released, so that
   * several databases can be cut at one moment.
   */
  holdWrites?(database: Database): Promise<Objection | (() => Promise<unknown>)>;
  /**
   * For engines whose clients can each ask to be acknowledged from memory. Of several databases,
   * one such is flushed again when all else is still: nothing in the cut can then depend on a
   * write that it lacks. It is not asked to hold writes.
   */
  isCutLast?: true;
  /** Makes a clean stop keep every acknowledged write, or objects to one. */
  prepareStop?(database: Database): Promise<Objection>;
  /** The signal that stops the server cleanly and promptly. Default: TERM. */
  stopSignal?: string;
  /** Sends that signal to the server itself, for when the container's own does not reach it. */
  hurryStop?(database: Database): Promise<unknown>;
  /** A command that does crash recovery on these files and exits, where they need it. */
  recoveryCommand?(database: Database): Promise<string[] | undefined>;
}
