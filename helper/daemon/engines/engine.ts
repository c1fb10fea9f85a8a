import type { Container } from '../docker/containers';
import type { Contents } from './contents';
import type { Database, Files, Objection, Running, Server } from './database';
import type { Forking } from './forking';
import type { Reloader } from './reloader';
import type { ReadFile, TableResolver } from './tables';
import type { WriteCounter, WriteFollower } from './writes';

export type * from './database';

/** An objection that ends the operation. Following the hint must lose nothing. */
export interface Refusal {
  reason: string;
  hint: string;
}

/** `unchecked`: the server may be ready, but that cannot be shown. `broken`: it never will be. */
export type Readiness =
  { state: 'ready' | 'starting' } | { state: 'unchecked' | 'broken'; reason: string };

/** The settings that decide whether a server will use some files. Manifests keep it: no secrets. */
export type Setup = Partial<Record<string, string>>;

/** A snapshot that is about to be restored. */
export interface Saved {
  /** At the container's paths. */
  files: Files;
  /** Unset for imports, and for snapshots that older releases took. */
  setup?: Setup;
  mode: 'freeze' | 'stop';
}

/** A change to the copy that a restore puts in place. Both names are in the data directory. */
export type Conversion = { remove: string } | { copy: string; to: string };

export interface Reconciliation {
  refusal?: Refusal;
  warning?: string;
  conversions?: Conversion[];
}

export interface Replication {
  /** How many servers follow this one. */
  followers: number;
  isFollower: boolean;
}

/** A file that people may try to import, although it is not a data directory. */
export type DumpFormat = {
  /** Worded to follow "is". */
  description: string;
  /** Its first bytes, in Latin-1. */
  magic?: string;
  /** For a dump that is a tar: the name of its first member. */
  firstMember?: string;
  /** The program that loads it. */
  loader: string;
};

/** A database that is all in one file, which can be imported without a tar around it. */
export interface SingleFileFormat {
  /** Worded to follow "is". */
  description: string;
  /** Matches its first bytes, in Latin-1. */
  magic: RegExp;
  /** Its name in the data directory. Default: that of the live file which it replaces. */
  nameFor?(givenName: string, head: string): string;
  /** Whether an entry beside a file of this name belongs to the data that the file replaces. */
  replaces(entry: string, name: string, setup: Setup): boolean;
  /** What shows that it is not whole, worded to follow its name. `tail` is its last 16 bytes. */
  faultIn(file: { name: string; head: Buffer; tail: Buffer; size: number }): string | undefined;
}

/**
 * All that Rewind knows about one kind of database. An engine changes no file:
 * it answers questions about a container, and asks the server in it to do things. Pausing, copying
 * and exchanging are the same for every engine, and are done elsewhere.
 *
 * A snapshot is normally a *crash image*: the files of a paused server, as a power cut would leave
 * them. The engine's job is to make sure that such an image holds every write that the server has
 * acknowledged, or else to *object*, in which case Rewind stops the server cleanly instead.
 *
 * What cannot be shown to be safe is not: a server that does not answer gets an objection.
 *
 * The members are used in this order:
 *
 * 1. To recognise a container and find its data: `serverNames` to `otherDataPaths`. The running
 *    server decides. The command line and the image are hints, for when none runs.
 * 2. For a snapshot: `readiness`; `flush` and `checkFiles` while a first copy is made; `holdWrites`
 *    if there are several databases; and `checkFiles` again once the container is paused.
 * 3. In the background afterwards: `recoveryCommand`, on a copy of the snapshot.
 * 4. For a restore: `canOpen`, `reconcile` and `replication`; the `reloader`, or else `prepareStop`;
 *    and `readiness`.
 * 5. For a fork: `reconcile`, `readiness` and `forking`.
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

  // Observing the server

  /** Matches the name of its server's processes. */
  serverNames: RegExp;
  /** Matches the arguments of such a process that serves no data: a check, or a first set-up. */
  notServing?: RegExp;
  /** Matches the other programs that an image runs before its server. */
  setUpPrograms?: RegExp;
  /** Whether these are the arguments that its images give their temporary server. */
  looksTemporary?(args: string[]): boolean;
  /** The data directory that this server really uses. Default: its working directory. */
  observeDataPath?(server: Server): Promise<string | undefined>;
  /** Matches the names of files that a snapshot must cover, wherever the server has them open. */
  dataFiles?: RegExp;
  /** As `dataFiles`, for files that it can do without. They are covered if they are in a volume. */
  relatedFiles?: RegExp;

  // Recognition without a server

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

  /** Asks the server, which is not a temporary one, whether it would answer a query. */
  readiness(database: Running): Promise<Readiness>;
  /** Tries to mend a `broken` server that runs on restored data. Says what it changed, if it did. */
  repair?(database: Running): Promise<string | undefined>;
  /** Data that is in no file, and that a stop would lose. */
  memoryOnly?(database: Running): Promise<Refusal | undefined>;
  /** Gets every acknowledged write into the files, or objects to a crash image. */
  flush(database: Running): Promise<Objection>;
  /** Objects to a crash image from the files alone, so it also works on a paused container. */
  checkFiles?(database: Database): Promise<Objection>;
  /**
   * For a server that acknowledges writes from memory, when several databases must be saved at one
   * moment. It blocks new writes and gives the function that unblocks them, or it objects.
   */
  holdWrites?(database: Running): Promise<Objection | (() => Promise<unknown>)>;
  /**
   * For a server where any client can ask to be acknowledged from memory, which Rewind can neither
   * see nor block. When several databases are saved together, one such server stays running until
   * all the others are paused, and is then flushed again. So if an application wrote here and then
   * to another database, the snapshot never has only the second write. `holdWrites` is not called.
   */
  isPausedLast?: true;
  /** Makes sure that a clean stop keeps every acknowledged write, or refuses the stop. */
  prepareStop?(database: Running): Promise<Refusal | undefined>;
  /** The refusals of `prepareStop` that can be told without changing anything. */
  foreseeStop?(database: Running): Promise<Refusal | undefined>;
  /** The signal that stops the server cleanly and promptly. Default: SIGTERM. */
  stopSignal?: 'SIGINT';
  /** For a server that can take up other files without a restart of its container. */
  reloader?: Reloader;
  /** A command that does crash recovery on these files and exits. Undefined if they need none. */
  recoveryCommand?(database: Database): Promise<string[] | undefined>;

  /** Without this, a fork is a bare TCP address, and a reset hands over to a spare. */
  forking?: Forking;

  // Whether restored data will be used

  /** The variables from which its images take the users and passwords that they put in the data. */
  loginVariables?: string[];
  /** `remembered` is what this gave when the container's server last ran. */
  setupOf?(database: Database, remembered?: Setup): Promise<Setup>;
  /** What stands between a snapshot and a server that has this set-up. */
  reconcile?(saved: Saved, setup: Setup, dataPath: string): Promise<Reconciliation>;
  replication?(database: Running): Promise<Replication | undefined>;

  // Comparing, importing and showing logs

  /** How to tell whether the data has been written to since a snapshot. */
  writes: WriteFollower | WriteCounter;
  /** For an engine whose data can be compared, on forks. */
  contents?: Contents;
  /** Makes the function that tells which table a file belongs to. */
  tableResolver?(read: ReadFile): TableResolver;
  /** A warning for every comparison in which a side is not a cleanly stopped snapshot. */
  diffCaveat?: string;
  /** The mode for a data directory that an imported tar has no entry for. Default: the live one's. */
  dataDirectoryMode?: number;
  dumpFormats?: DumpFormat[];
  singleFile?: SingleFileFormat;
  /** Matches a file that marks a data directory in a tar, although it is none of the `markers`. */
  otherMarkers?: RegExp;
  /** Says what a tar is, by the names at its top, when it holds no data directory. */
  explainNoData?(names: string[]): Refusal | undefined;
  /** What the files of a plain tar show to be wrong, with no server started on them. */
  checkImport?(database: Database): Promise<Pick<Reconciliation, 'refusal' | 'warning'>>;
  /** The program that loads a file of SQL. */
  sqlClient?: string;
  /** Passwords that are also everyday words of its log. Hiding them would hide half of the log. */
  stockPasswords?: string[];
  /** Matches each secret that its images print. It must have the flag `g`. */
  secretsInLog?: RegExp;
}
