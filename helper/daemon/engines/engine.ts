import type { Container } from '../docker/containers';
import type { ExecOptions, ExecResult } from '../docker/output';
import type { ReadFile, TableResolver } from './tables';

/** Reads what is in a container's mounts, by the paths that the container itself uses. */
export interface Files {
  read(path: string): Promise<string | undefined>;
  list(path: string): Promise<{ name: string; kind: 'directory' | 'link' | 'other' }[]>;
  stat(path: string): Promise<{ changedAt: number; uid: number; gid: number } | undefined>;
}

/** One container, as an engine gets to see it. */
export interface Database {
  container: Container;
  /** Its data directory, as a path in the container. */
  dataPath: string;
  files: Files;
  /** Runs a program in the container, which must be running. */
  exec(command: string[], options?: ExecOptions): Promise<ExecResult>;
}

/**
 * The reason why a step would lose data, worded to follow "because": "it has unlogged tables".
 * Undefined means that the step is safe.
 */
export type Objection = string | undefined;

/** A file that people may try to import, although it is not a data directory. */
export type DumpFormat = {
  /** Worded to follow "is". */
  description: string;
  /** Its first bytes, in Latin-1. */
  magic?: string;
  /** For a dump that is a tar: the name of its first member. */
  firstMember?: string;
} & ({ /** The program that loads it. */ loader: string } | { hint: string });

/**
 * All that Rewind knows about one kind of database. An engine holds no state and changes no file:
 * it answers questions about a container, and asks the server in it to do things. Pausing, copying
 * and exchanging are the same for every engine, and are done elsewhere.
 *
 * A snapshot is normally a *crash image*: the files of a paused server, as a power cut would leave
 * them. The engine's job is to make sure that such an image holds every write that the server has
 * acknowledged, or else to *object*, in which case Rewind stops the server cleanly instead.
 *
 * The members are used in this order:
 *
 * 1. To recognise a container and find its data: `programs` to `otherDataPaths`.
 * 2. For a snapshot: `isReady`; `flush` and `checkFiles` while a first copy is made; `holdWrites`
 *    if there are several databases; and `checkFiles` again once the container is paused.
 * 3. In the background afterwards: `recoveryCommand`, on a copy of the snapshot.
 * 4. For a restore: `canOpen`; `prepareStop`; `hurryStop` if stopping takes long; and `isReady`.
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

  // Recognition

  /** Matches the program that a container of this database runs, and Bitnami's name for it. */
  programs: RegExp;
  /** Matches an image's name, without registry, namespace and tag. */
  images: RegExp;
  /** Matches a word of a shell command that starts the server. */
  servers: RegExp;
  /** Matches its client tools. A container that runs one is not a database, whatever its image. */
  clients: RegExp;
  /** Environment variables that its images set, and applications that connect to it do not. */
  variables: string[];
  /** A folder that has every file of one of these lists is a data directory. */
  markers: string[][];
  /** True if a server that has never saved leaves no marker. */
  startsEmpty?: boolean;
  /** Folders in the data directory that a snapshot can do without, if they are kept elsewhere. */
  scratchFolders?: string[];
  /** Where the data directory may be, likeliest first. */
  dataPaths(container: Container): (string | undefined)[];
  /** Other paths that a snapshot must cover: logs and tablespaces that are kept elsewhere. */
  otherDataPaths?(database: Database): Promise<string[]>;

  // Versions

  /** The version of the server in the container's image. */
  serverVersion(container: Container): string | undefined;
  /** The version that the data files state for themselves. */
  dataVersion?(database: Database): Promise<string | undefined>;
  /** For imported files that state none: a lower bound, used when the archive names no version. */
  lastUpgradeVersion?(database: Database): Promise<string | undefined>;
  canOpen(dataVersion: string, serverVersion: string): boolean;

  // Snapshots and restores

  /** True once a server that started after `since` would answer, and is not a temporary one. */
  isReady(database: Database, since: number): Promise<boolean>;
  /** Gets every acknowledged write into the files, or objects to a crash image. */
  flush(database: Database): Promise<Objection>;
  /** Objects to a crash image from the files alone, so it also works on a paused container. */
  checkFiles?(database: Database): Promise<Objection>;
  /**
   * For a server that acknowledges writes from memory, when several databases must be saved at one
   * moment. It blocks new writes and gives the function that unblocks them, or it objects.
   */
  holdWrites?(database: Database): Promise<Objection | (() => Promise<unknown>)>;
  /**
   * For a server where any client can ask to be acknowledged from memory, which Rewind can neither
   * see nor block. When several databases are saved together, one such server stays running until
   * all the others are paused, and is then flushed again. So if an application wrote here and then
   * to another database, the snapshot never has only the second write. `holdWrites` is not called.
   */
  isPausedLast?: true;
  /** Makes sure that a clean stop keeps every acknowledged write, or objects to stopping. */
  prepareStop?(database: Database): Promise<Objection>;
  /** The signal that stops the server cleanly and promptly. Default: TERM. */
  stopSignal?: string;
  /** Sends that signal to the server itself, in case the container's own does not reach it. */
  hurryStop?(database: Database): Promise<unknown>;
  /** A command that does crash recovery on these files and exits. Undefined if they need none. */
  recoveryCommand?(database: Database): Promise<string[] | undefined>;

  // Comparing, importing and showing logs

  /** Makes the function that tells which table a file belongs to. */
  tableResolver?(read: ReadFile): TableResolver;
  /** A warning for every comparison in which a side is not a cleanly stopped snapshot. */
  diffCaveat?: string;
  /** The mode for a data directory that an imported tar has no entry for. Default: the live one's. */
  dataDirectoryMode?: number;
  dumpFormats?: DumpFormat[];
  /** The program that loads a file of SQL. */
  sqlClient?: string;
  /** Passwords that are also everyday words of its log. Hiding them would hide half of the log. */
  stockPasswords?: string[];
  /** Matches each secret that its images print. It must have the flag `g`. */
  secretsInLog?: RegExp;
}
