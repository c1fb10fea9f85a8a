// The result of each request.
import type { ErrorCode } from './errors';
import type { Phase } from './notifications';

/**
 * The kind of database, such as `postgres`, or `generic` for plain files. Later releases add more.
 * In the API's published types, the build spells out the names that this release has.
 */
export type EngineName = string;
export type CopyMethod = 'reflink' | 'copy_file_range' | 'read_write';
export type SnapshotKind = 'manual' | 'automatic' | 'undo' | 'checkpoint';
/**
 * What an undo point or a checkpoint holds. `work`: what a person may have written. `unknown`: what
 * tests left, and perhaps more. `tests`: only what tests left. `copy`: nothing that is not elsewhere.
 */
export type Worth = 'work' | 'unknown' | 'tests' | 'copy';
export type ContainerState = 'running' | 'paused' | 'restarting' | 'stopped';

export interface Problem {
  code: ErrorCode;
  message: string;
  hint: string;
}

/** What a snapshot costs. On a reflinking filesystem this grows as the live data moves on. */
export interface DiskUse {
  /** What deleting this snapshot alone would free. */
  freesBytes: number;
  /** What its owner's snapshots, undo points, standby and kept fork files take beyond the live data. */
  totalBytes: number;
  /** The filesystem does not tell exactly, as when it compresses. */
  estimated: boolean;
  measuredAt: string;
}

export interface SnapshotInfo {
  id: string;
  name: string;
  kind: SnapshotKind;
  createdAt: string;
  /** Whose it is: `project/service`, else a container name. Valid as `container` in any request. */
  owner: string;
  container: string;
  project?: string;
  service?: string;
  /** The folder that its Compose project was in. */
  folder?: string;
  /** What Compose made its container from. Releases before 0.7 did not record it. */
  compose?: ComposeFiles;
  /** Its owner's container is now from another folder, and takes it only with `from`. */
  foreign?: true;
  /** Shared by the snapshots that were taken of a whole project at one moment. */
  group?: string;
  engine: EngineName;
  engineVersion?: string;
  image: string;
  method: CopyMethod;
  mode: 'freeze' | 'stop';
  /** Paths inside the container. */
  mounts: string[];
  bytes: number;
  files: number;
  branch?: string;
  pinned: boolean;
  /** For an undo point, what made it: "before restoring seeded". */
  description?: string;
  /** For an automatic snapshot that has lost its name to a newer one. */
  formerName?: string;
  /** For an undo point, what its data had been restored from or saved as. */
  heldSnapshot?: string;
  /** For an undo point. */
  holds?: Worth;
  /** Set on an undo point that holds a person's data from before a run of tests. */
  beforeTests?: true;
  /** Set on the undo point of an undo. Going back to it does the restore again. */
  redoes?: true;
  /**
   * Set on an undo point that may hold a person's work, and on a checkpoint from before a run that
   * may have written to the database. Later ones do not push it out.
   */
  kept?: true;
  /** For an imported snapshot, whose `createdAt` is when it arrived. A plain tar has no `takenAt`. */
  imported?: { takenAt?: string };
  /** Set on the one snapshot of its owner that was last taken or restored. */
  lastUsedAt?: string;
  /** Measured in the background: missing for a while after its owner's snapshots have changed. */
  disk?: DiskUse;
  /** Why it cannot be restored. The other fields are then a best guess. */
  problem?: Problem;
}

export interface ComposeFiles {
  files: string[];
  envFiles: string[];
}

/** Where some data is, in its container and on the host. */
export interface MountPlace {
  destination: string;
  hostPath: string;
  volume?: string;
  /** The part of the volume that is covered, where that is not all of it. */
  subpath?: string;
}

export interface MountInfo extends MountPlace {
  /** Where its snapshots are kept, if not in the store. */
  snapshotFolder?: string;
  filesystem: string;
  method: CopyMethod;
  freeBytes: number;
  /** The other containers that mount the same data. */
  sharedWith: string[];
}

export interface ContainerInfo {
  id: string;
  name: string;
  /** Matches `SnapshotInfo.owner`. */
  owner: string;
  project?: string;
  service?: string;
  folder?: string;
  image: string;
  state: ContainerState;
  engine: EngineName;
  engineVersion?: string;
  /** True when snapshots are reflinked, false when they are copied. */
  instant: boolean;
  mounts: MountInfo[];
  /** Where its live data came from, as far as that is known. */
  origin?: {
    snapshot?: { id: string; name: string; restoredAt: string };
    /** The git branch that it belongs to. */
    branch?: string;
  };
  /** Why it cannot be snapshotted. */
  problem?: Problem;
}

export interface InspectResult extends ContainerInfo {
  /** Mounts that snapshots leave out, each with the reason and any way to include it. */
  skipped: { destination: string; reason: string }[];
  warnings: string[];
  snapshots: number;
  standby: {
    state: 'none' | 'off' | 'preparing' | 'ready';
    snapshot?: string;
    /** Disk that it takes beyond what it shares with its snapshot, at most. */
    bytes?: number;
    /** Crash recovery has been done ahead of time. */
    settled?: boolean;
  };
}

/** `engineTitle` is the engine's name as people write it. Only an overview gives it. */
export type WithEngineTitle<T> = T & { engineTitle?: string };

/** How live data stands to the snapshot that it was last restored from, or saved as. */
export interface LiveState {
  snapshot: { id: string; name: string; deleted?: true };
  how: 'restored' | 'saved';
  at: string;
  /** Whether it has been written to since. Missing where that cannot be told. */
  changed?: boolean;
}

export interface Overview {
  /** Containers that have data, or that are databases whose data is out of reach. */
  containers: WithEngineTitle<ContainerInfo & { live?: LiveState }>[];
  /** Oldest first. */
  forks: Omit<ForkInfo, 'url'>[];
  /** All snapshots and undo points, newest first, those of removed containers too. */
  snapshots: WithEngineTitle<SnapshotInfo>[];
}

export interface Timed {
  elapsedMs: number;
  phases: Partial<Record<Phase, number>>;
  warnings: string[];
}

export interface ChangedPort {
  /** In the container, such as `5432/tcp`. */
  port: string;
  from: number;
  to: number;
}

/** A container that an operation interrupts. It ends in the state in which it was found. */
export interface TouchedContainer {
  name: string;
  id: string;
  /**
   * `reloaded`: its server ended its connections and started again, in the running container.
   * `restarted`: the container was stopped, and started again.
   */
  action: 'paused' | 'reloaded' | 'restarted';
  /** Set if it was restarted only because it shares the network of this container, which was. */
  networkOf?: string;
  /** Set if the restart has given it other ports of the host. */
  changedPorts?: ChangedPort[];
}

/** Live data that a restore puts a snapshot's in the place of. */
export interface ReplacedMount extends MountPlace {
  owner: string;
  container: string;
}

export interface SnapshotResult extends Timed {
  id: string;
  name: string;
  createdAt: string;
  /** One for a container; one for each database of a project. */
  snapshots: SnapshotInfo[];
  method: CopyMethod;
  mode: 'freeze' | 'stop';
  /** Why `auto` shut the database down, in place or with its container. */
  stopReason?: string;
  frozenMs: number;
  touched: TouchedContainer[];
}

/** What is told of a restore both beforehand and afterwards. */
export interface RestoreSummary {
  id: string;
  name: string;
  snapshots: SnapshotInfo[];
  /** The copy had been prepared in the background. */
  fromStandby: boolean;
  /** `reload` if servers were reloaded in place, and no container was restarted. */
  strategy: 'reload' | 'restart';
  /** For each container that was restarted for its data, a sentence that says why. */
  restartReason?: string;
  /** Set if one of those has a kind of server that can usually be reloaded. */
  fellBack?: true;
  replaced: ReplacedMount[];
  touched: TouchedContainer[];
}

export interface RestoreResult extends RestoreSummary, Timed {
  undoPoints: SnapshotInfo[];
  method: CopyMethod;
  /** False when the container was stopped, and so stays stopped. True after a reload too. */
  restarted: boolean;
  /**
   * Whether each restarted database has answered. It is `unchecked` for plain files without a
   * health check, and otherwise a warning says why. Missing if none was restarted.
   */
  readiness?: 'answered' | 'unchecked';
  /** For an undo: it took back an undo, and so did the restore again. */
  redone?: true;
  /** Those of `warnings` that say which points with a person's work it deleted. */
  losses?: string[];
}

/** `copy`: of the snapshot, as no standby is ready. `expire`: deletes an older undo point. */
export type RestoreStep =
  | { action: 'copy'; owner: string }
  | { action: 'reload' | 'restart'; container: string }
  | ({ action: 'exchange' } & ReplacedMount)
  | { action: 'expire'; owner: string; name: string };

/** What a restore would do now. Where it would be refused, this is refused alike. */
export interface RestorePreview extends RestoreSummary, Pick<Timed, 'warnings'> {
  dryRun: true;
  /** In the order in which the restore would take them. */
  steps: RestoreStep[];
}

/** A running container, as much of it as lets a client inside it place its own folders. */
export interface Peer {
  id: string;
  project?: string;
  folder?: string;
  mounts: { source: string; destination: string }[];
}

export type Change = 'added' | 'removed' | 'changed';

export interface FileChange {
  /** Inside the container. A byte that is not UTF-8 shows as U+FFFD. */
  path: string;
  change: Change;
  type: 'file' | 'directory' | 'link' | 'other';
  /** Zero where only the owner, mode, attributes or a link's target differ. */
  bytesChanged: number;
  database?: string;
  table?: string;
}

/** A table with its indexes. Without `table`: the database itself, or its own catalogs. */
export interface TableChange {
  database: string;
  table?: string;
  change: Change;
  bytesChanged: number;
}

/** A table whose definition or rows differ, or whose rows could not be compared. */
export interface TableDifference {
  database: string;
  table: string;
  change: Change | 'unknown';
  /** Its definition differs, or what is attached to it, such as an index or a grant. */
  schemaChanged: boolean;
  columnsAdded: string[];
  columnsRemoved: string[];
  rowsBefore?: number;
  rowsAfter?: number;
  /** Those numbers are the server's estimates. */
  estimated?: true;
  /** Whether any row differs, in the columns that both sides have. Missing if that is not known. */
  rowsChanged?: boolean;
  /** Missing where too many differ. Without a primary key, an update is a delete and an insert. */
  rows?: { inserted: number; deleted: number; updated: number };
}

/** What servers that were started on copies of both sides say. */
export interface ContentsDiff {
  databases: { name: string; change: 'added' | 'removed' }[];
  tables: TableDifference[];
  unchangedTables: number;
  /** The definitions and accounts that differ, on each side, as the server describes them. */
  schema: { before: string; after: string };
  /** What may differ all the same, besides the rows of `tables` that say so. */
  notCompared: string[];
  /** The engine's words for a table, a row, and all that was compared. */
  nouns: { table: string; row: string; all: string };
}

/** What happened on the way from `from` to `to`. */
export interface DiffResult extends Timed {
  from: SnapshotInfo;
  /** Missing for the live data. */
  to?: SnapshotInfo;
  /** If it was asked for, and the engine is one that can tell. A warning says why it could not. */
  contents?: ContentsDiff;
  /** As far as their files tell. */
  tables: TableChange[];
  /** Those with the most bytes changed, in order of path. The counts cover all. */
  files: FileChange[];
  added: number;
  removed: number;
  changed: number;
  bytesChanged: number;
  /** What had to be read, on each side, because the two do not share it. */
  bytesCompared: number;
}

export interface Damage {
  /** Inside the container. */
  path: string;
  problem: 'contents' | 'metadata' | 'missing' | 'unexpected' | 'unreadable';
}

export interface Verification {
  snapshot: SnapshotInfo;
  /** `unrecorded`: it has no checksums yet, so nothing was checked. */
  status: 'intact' | 'damaged' | 'unrecorded';
  recordedAt?: string;
  /** The first 1,000 of `damagedFiles`. */
  damage: Damage[];
  damagedFiles: number;
  /** Why its files could not be checked: its manifest or checksums are damaged, or too new. */
  problem?: Problem;
}

export interface VerifyResult extends Timed {
  snapshots: Verification[];
}

export interface CompactResult extends Timed {
  snapshots: SnapshotInfo[];
  /** Zeros that became holes, in the snapshots and in the copies kept ready of them. */
  punchedBytes: number;
  holes: number;
  /** What the disk gained: less, where other data still shares those blocks. */
  freedBytes: number;
  estimated: boolean;
}

export interface PruneResult {
  dryRun: boolean;
  /** Deleted, or in a dry run to be deleted. */
  pruned: SnapshotInfo[];
  /** Would have gone too, but for their pins. */
  pinned: SnapshotInfo[];
  warnings: string[];
}

export interface ArchiveResult extends Timed {
  /** The first of `snapshots`. */
  snapshot: SnapshotInfo;
  /** One for each database. */
  snapshots: SnapshotInfo[];
  archiveBytes: number;
}

export interface ImportResult extends ArchiveResult {
  /** The folder of a plain tar in which the data was found, unless that is its top. */
  foundIn?: string;
  /** The containers that were paused, to copy the files that lie beside a single one. */
  touched: TouchedContainer[];
  /** What the archive held beside the data: paths, or a project's services. At most a thousand. */
  leftOut: string[];
}

/** Where a client would reach a database. */
export interface Addresses {
  /** Under every name for the client's own machine. */
  localPorts: number[];
  /** More names for that machine, beyond those that every machine has. */
  localNames: string[];
  /** The container's own names and IP addresses, at `port`. */
  names: string[];
  port: number;
}

/** A database that can be forked. */
export interface ParentInfo extends Addresses {
  owner: string;
  container: string;
  engine: EngineName;
}

export interface CheckpointResult extends Timed {
  /** Missing for a parent that is stopped. */
  run?: string;
  /** Stays the same while nothing is written. Missing if the server cannot tell. */
  stamp?: string;
  /** Missing where the data is on tmpfs, too. */
  checkpoint?: { id: string; name: string };
  losses?: RestoreResult['losses'];
}

export interface ForkSecrets {
  /** Those that its container was given. */
  passwords: string[];
  /** What the server checks the user's logins against, in hexadecimal. */
  verifiers: string[];
  /** In PEM, if the server offers TLS. */
  certificate?: { cert: string; key: string };
  /** MongoDB's times, in decimal, between which lie writes that resets have taken back. */
  takenBack?: [after: string, until: string][];
}

/** A disposable running copy of a snapshot. */
export interface ForkInfo {
  id: string;
  name: string;
  /** With credentials and the database's name. */
  url: string;
  host: string;
  port: number;
  /** Whose snapshot it runs, and whose a snapshot of the fork becomes. */
  owner: string;
  /** The container whose image and settings it has. */
  parent: string;
  /** The container that serves it now. A reset can change that. */
  container: string;
  engine: EngineName;
  /** What a reset goes back to. Missing for a fork that began empty. */
  snapshot?: { id: string; name: string; createdAt: string; deleted?: true };
  createdAt: string;
  expiresAt?: string;
  /** It ends with the connection that made it. */
  leased: boolean;
}

export interface ForkResult extends ForkInfo, Timed {}

export interface ResetResult extends ForkResult {
  /**
   * `none`: nothing had been written. `rows`: what had been was put back in the running server. The
   * others reset the files. `reload`: in place. `spare`: a server that was running already took
   * over. `restart`: there was no spare.
   */
  strategy: 'none' | 'rows' | 'reload' | 'spare' | 'restart';
  /** Why it took no quicker way. */
  reason?: string;
  /** Whether the server's sessions were ended. */
  interrupted: boolean;
  /** Its snapshot has been deleted or replaced since. The fork goes on with the old one. */
  snapshotDeleted?: true;
}

/**
 * The snapshot if it is up to date. Otherwise a leased fork to build it in: `snapshot` of that fork
 * publishes it, and ending the fork in any other way gives up.
 */
export type Preparation = Timed &
  ({ snapshot: SnapshotInfo; fork?: undefined } | { fork: ForkInfo; snapshot?: undefined });

/** How to run a database's own client in its container, logged in. */
export interface Shell {
  containerId: string;
  /** As `docker exec --user` takes it. Missing for the container's own. */
  user?: string;
  command: string[];
  /** Passwords go here, so that no list of processes shows them. */
  env: Record<string, string>;
}

export interface Check {
  name: string;
  status: 'ok' | 'warning' | 'failed';
  message: string;
  hint?: string;
  /** For a removed container: the disk that its snapshots and undo points hold. */
  bytes?: number;
}

export interface HelperStatus {
  pid: number;
  version: string;
  /** The user whom it serves. */
  uid: number;
  endpoint: string;
  /**
   * The name of the container that it runs in, if any. `pid` is then a process on Docker's host.
   */
  container?: string;
  /** The path of its log file. */
  log?: string;
  startedAt: string;
  clients: number;
  operations: number;
  backgroundJobs: number;
  forks: number;
  memoryBytes: number;
}

export interface Results {
  overview: Overview;
  inspect: InspectResult;
  /** That container, and those that share its network. From inside, they look alike. */
  networkPeers: Peer[];
  list: SnapshotInfo[];
  snapshot: SnapshotResult;
  restore: RestoreResult;
  undo: RestoreResult;
  /** `isHeld`: another connection has begun that run, and this one need not stay. */
  beginTests: { isHeld: boolean };
  endTests: null;
  delete: SnapshotInfo[];
  rename: SnapshotInfo[];
  pin: SnapshotInfo[];
  setBranch: null;
  /** As `list` with `all`, after working out each `disk` afresh. */
  measure: SnapshotInfo[];
  diff: DiffResult;
  verify: VerifyResult;
  compact: CompactResult;
  prune: PruneResult;
  /** Pending until `readChunk` has fetched the whole archive. */
  export: ArchiveResult;
  /** Pending until `writeChunk` has delivered the whole archive. */
  import: ImportResult;
  parents: ParentInfo[];
  checkpoint: CheckpointResult;
  /** `written` is missing if that cannot be told. */
  endRun: { written?: boolean };
  reserve: null;
  createFork: ForkResult;
  listForks: ForkInfo[];
  resetFork: ResetResult;
  /** `interrupted`: its connections were ended for it. */
  markFork: { marked: boolean; interrupted: boolean };
  forkSecrets: ForkSecrets;
  deleteFork: ForkInfo;
  prepare: Preparation;
  shell: Shell;
  /** Empty at the end. */
  readChunk: { data: Buffer };
  writeChunk: null;
  doctor: Check[];
  /** Answers once every interrupted operation has been finished or taken back. */
  recover: null;
  /** Turns this connection's `changed` notifications on or off. */
  watch: null;
  status: HelperStatus;
  /** The helper leaves its socket at once, and exits when its operations have ended. */
  stop: null;
}
