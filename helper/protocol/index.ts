// Everything that crosses the helper's socket. Released names and fields are only ever added to.
import * as z from 'zod/mini';

declare const REWIND_VERSION: string;
export const VERSION: string = REWIND_VERSION;

export const MAX_NAME_LENGTH = 200;
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** Of an archive, before base64. `CHUNKS_IN_FLIGHT` of them stay under the cap on messages. */
export const CHUNK_BYTES = 768 * 1024;
export const CHUNKS_IN_FLIGHT = 3;

/** Marks Rewind's own containers, which no listing shows. */
export const INTERNAL_LABEL = 'rewind.internal';
/** Holds each helper's socket and log. Only root can write it, so clients can trust what is there. */
export const RUNTIME_DIRECTORY = '/run/db-rewind';

// Errors

export type ErrorCode =
  | 'ambiguousTarget'
  | 'busy'
  | 'cancelled'
  | 'containerChanged'
  | 'containerNotFound'
  | 'damagedSnapshot'
  | 'databaseFailed'
  | 'databaseNotReady'
  | 'dockerFailed'
  | 'dockerUnavailable'
  | 'elevationCancelled'
  | 'elevationNeeded'
  | 'elevationUnavailable'
  | 'fileError'
  | 'helperDied'
  | 'helperFailed'
  | 'helperNotRunning'
  | 'incompatible'
  | 'internal'
  | 'invalidArchive'
  | 'invalidRequest'
  | 'limitExceeded'
  | 'nameTaken'
  | 'newerFormat'
  | 'noData'
  | 'noNewPrivileges'
  | 'noReflink'
  | 'noSpace'
  | 'notSudoer'
  | 'nothingToUndo'
  | 'snapshotNotFound'
  | 'unsafe'
  | 'unsupportedSetup'
  | 'wouldLoseData'
  | 'wrongPassword';

/** Something that a name could mean. `ref` names it without doubt. */
export interface Candidate {
  ref: string;
  project?: string;
  /** The Compose project's folder, for the client to compare with its own. */
  folder?: string;
}

export interface ErrorDetails {
  candidates?: Candidate[];
  /** The end of the database's log. */
  log?: string;
  errno?: string;
  syscall?: string;
  path?: string;
  neededBytes?: number;
  freeBytes?: number;
}

/** The `data` of every JSON-RPC error that Rewind raises. */
export interface ErrorData extends ErrorDetails {
  code: ErrorCode;
  hint: string;
}

/** `message` names the cause and `hint` the way out. */
export class RewindError extends Error {
  override readonly name = 'RewindError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly hint: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message);
  }
}

// Results

export type EngineName = 'postgres' | 'mysql' | 'mongodb' | 'redis' | 'generic';
export type CopyMethod = 'reflink' | 'copy_file_range' | 'read_write';
export type SnapshotKind = 'manual' | 'automatic' | 'undo';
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
  /** What its owner's snapshots, undo points and standby take together, beyond the live data. */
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
  /** Set on the one snapshot of its owner that was last taken or restored. */
  lastUsedAt?: string;
  /** Measured in the background: missing for a while after its owner's snapshots have changed. */
  disk?: DiskUse;
  /** Why it cannot be restored. The other fields are then a best guess. */
  problem?: Problem;
}

export interface MountInfo {
  destination: string;
  hostPath: string;
  volume?: string;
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
  /** Why it cannot be snapshotted. */
  problem?: Problem;
}

export interface InspectResult extends ContainerInfo {
  /** Mounts that snapshots leave out, each with the reason. */
  skipped: { destination: string; reason: string }[];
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

export interface Overview {
  /** Containers that have data, or that are databases whose data is out of reach. */
  containers: ContainerInfo[];
  /** All snapshots and undo points, newest first, those of removed containers too. */
  snapshots: SnapshotInfo[];
}

export interface Timed {
  elapsedMs: number;
  phases: Partial<Record<Phase, number>>;
  warnings: string[];
}

export interface SnapshotResult extends Timed {
  id: string;
  name: string;
  createdAt: string;
  /** One for a container; one for each database of a project. */
  snapshots: SnapshotInfo[];
  method: CopyMethod;
  mode: 'freeze' | 'stop';
  /** Why `auto` stopped the database. */
  stopReason?: string;
  frozenMs: number;
}

export interface RestoreResult extends Timed {
  id: string;
  name: string;
  snapshots: SnapshotInfo[];
  undoPoints: SnapshotInfo[];
  method: CopyMethod;
  /** The copy had been prepared in the background. */
  fromStandby: boolean;
  /** False when the container was stopped, and so stays stopped. */
  restarted: boolean;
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

/** What happened on the way from `from` to `to`. */
export interface DiffResult extends Timed {
  from: SnapshotInfo;
  /** Missing for the live data. */
  to?: SnapshotInfo;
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
}

export interface ArchiveResult extends Timed {
  snapshot: SnapshotInfo;
  archiveBytes: number;
}

export interface Check {
  name: string;
  status: 'ok' | 'warning' | 'failed';
  message: string;
  hint?: string;
}

export interface HelperStatus {
  pid: number;
  version: string;
  /** The user whom it serves. */
  uid: number;
  endpoint: string;
  /** The name of the container that it runs in, if any. `pid` is then a process of the engine's machine. */
  container?: string;
  /** The path of its log file. */
  log?: string;
  startedAt: string;
  clients: number;
  operations: number;
  backgroundJobs: number;
  memoryBytes: number;
}

export interface Results {
  overview: Overview;
  inspect: InspectResult;
  list: SnapshotInfo[];
  snapshot: SnapshotResult;
  restore: RestoreResult;
  undo: RestoreResult;
  delete: SnapshotInfo[];
  rename: SnapshotInfo[];
  pin: SnapshotInfo[];
  /** As `list` with `all`, after working out each `disk` afresh. */
  measure: SnapshotInfo[];
  diff: DiffResult;
  verify: VerifyResult;
  compact: CompactResult;
  prune: PruneResult;
  /** Pending until `readChunk` has fetched the whole archive. */
  export: ArchiveResult;
  /** Pending until `writeChunk` has delivered the whole archive. */
  import: ArchiveResult;
  /** In base64. Empty at the end. */
  readChunk: { data: string };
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

// Requests

// A function, so that clients, which need only the types, bundle no validator.
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type
export function requestSchemas() {
  const text = z.string().check(z.minLength(1), z.maxLength(1024));
  const flag = z.optional(z.boolean());
  /** A container's name or id, a Compose service, or `project/service`. */
  const container = text;
  /** Exactly one of the two. A project named `.` is the one in the client's folder. */
  const target = { container: z.optional(container), project: z.optional(text) };
  /** A snapshot's name or id. */
  const name = text;
  /** `$/progress` notifications carry this token and a `Progress`. */
  const progress = { progressToken: z.optional(text) };
  /** False: prepare no standby afterwards. */
  const standby = flag;
  const restoring = {
    ...target,
    ...progress,
    standby,
    /** How long the database may take to answer. */
    timeoutSeconds: z.optional(z.number().check(z.positive(), z.maximum(86_400))),
  };
  /** Made up by the client, at random. It ties chunks to their export or import. */
  const transfer = text;
  /** Counted from 0. A request for one waits for its turn, until it is cancelled. */
  const chunk = { transfer, sequence: z.int().check(z.nonnegative()) };
  const nothing = z.object({});
  return {
    overview: nothing,
    inspect: z.object({ container }),
    list: z.object({ ...target, all: flag }),
    snapshot: z.object({
      ...target,
      ...progress,
      standby,
      name: z.optional(name),
      force: flag,
      mode: z.optional(z.enum(['auto', 'freeze', 'stop'])),
      reflink: z.optional(z.enum(['auto', 'always', 'never'])),
      branch: z.optional(text),
      /** Taken by a tool: old ones expire, and it never replaces a snapshot that a person took. */
      automatic: flag,
    }),
    restore: z.object({ ...restoring, name: z.optional(name) }),
    undo: z.object(restoring),
    delete: z.object({ ...target, name }),
    rename: z.object({ ...target, name, newName: name }),
    pin: z.object({ ...target, name, pinned: z.boolean() }),
    measure: z.object({ ...target, ...progress }),
    /** Without `other`, against the live data. */
    diff: z.object({ container, ...progress, name, other: z.optional(name) }),
    /** Without a name, all of them. `record` first records the checksums that are missing. */
    verify: z.object({ ...target, ...progress, name: z.optional(name), record: flag }),
    compact: z.object({ ...target, ...progress, name: z.optional(name) }),
    /** Without a target, of every owner. With both rules, only what both would let go. */
    prune: z.object({
      ...target,
      ...progress,
      keep: z.optional(z.int().check(z.nonnegative())),
      olderThanSeconds: z.optional(z.number().check(z.nonnegative())),
      dryRun: flag,
      /** Ids from a dry run that someone has agreed to: no others are deleted. */
      only: z.optional(z.array(text)),
    }),
    export: z.object({ container, ...progress, name, transfer }),
    import: z.object({
      container,
      ...progress,
      transfer,
      name: z.optional(name),
      /** For messages, and to name a snapshot from a plain tar. It is never opened. */
      fileName: text,
      archiveBytes: z.optional(z.number().check(z.nonnegative())),
      force: flag,
      /** Keep links that lead outside the data, and what gives a program root's rights. */
      trust: flag,
      /** Which data mount a plain tar is of, where the container has several. */
      mount: z.optional(text),
    }),
    readChunk: z.object(chunk),
    writeChunk: z.object({ ...chunk, data: z.string().check(z.maxLength((CHUNK_BYTES / 3) * 4)) }),
    doctor: nothing,
    recover: nothing,
    watch: z.object({ enabled: z.boolean() }),
    status: nothing,
    stop: nothing,
  } satisfies Record<keyof Results, z.ZodMiniType>;
}

export type Method = keyof Results;
export type Params<M extends Method> = z.infer<ReturnType<typeof requestSchemas>[M]>;

export interface Target {
  container?: string;
  project?: string;
}

export const wireName = (method: Method): string => `rewind/${method}`;

// Notifications

export type Phase =
  | 'checking'
  | 'waiting'
  | 'flushing'
  | 'copying'
  | 'freezing'
  | 'stopping'
  | 'syncing'
  | 'exchanging'
  | 'restarting'
  | 'answering'
  | 'rollingBack'
  | 'finishing'
  | 'measuring'
  | 'comparing'
  | 'verifying'
  | 'compacting'
  | 'exporting'
  | 'importing';

export interface Progress {
  phase: Phase;
  /** The phase in words. */
  message: string;
  /** From 0 to 1 within the phase, where that is known. */
  fraction?: number;
  /** False from the commit point on. */
  cancellable: boolean;
}

/** Containers or snapshots have changed, or Docker came or went. It has no parameters. */
export const CHANGED = 'rewind/changed';
