// The parameters of each request.
import * as z from 'zod/mini';
import { CHUNK_BYTES, HIGHEST_MAX_FORKS } from './constants';
import type { Results } from './results';

// A function, so that clients, which need only the types, bundle no validator.
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type
export function requestSchemas() {
  const text = z.string().check(z.minLength(1), z.maxLength(1024));
  const flag = z.optional(z.boolean());
  /** A container's name or id, a Compose service, or `project/service`. */
  const container = text;
  /** A `Candidate`'s, which tells projects of one name apart. It is compared, and never opened. */
  const folder = z.optional(text);
  /** Exactly one of the two. A project named `.` is the one in the client's folder. */
  const selector = { container: z.optional(container), project: z.optional(text), folder };
  /** A snapshot's name or id. */
  const name = text;
  /** `$/progress` notifications carry this token and a `Progress`. */
  const progress = { progressToken: z.optional(text) };
  /** False: prepare no standby afterwards. */
  const standby = flag;
  /** The id of the container that the client runs in. What would restart that one is refused. */
  const caller = z.optional(text);
  const restoring = {
    ...selector,
    ...progress,
    standby,
    caller,
    /** Restart the container even where its server could be reloaded in place. */
    restart: flag,
    /** How long the database may take to answer. */
    timeoutSeconds: z.optional(z.number().check(z.positive(), z.maximum(86_400))),
  };
  /** Made up by the client. It ties the restores of one run of tests together. */
  const testRun = text;
  const restore = z.object({
    ...restoring,
    testRun: z.optional(testRun),
    name: z.optional(name),
    /** The owner, or for a project the project, whose snapshot it is. Default: the target's own. */
    from: z.optional(text),
    /** Change nothing, and answer with a `RestorePreview`. */
    dryRun: flag,
  });
  /** A fork's name or id. */
  const fork = text;
  /** How many of a fork's marks stay, oldest first. Default: all. */
  const keep = z.optional(z.int().check(z.nonnegative()));
  const forking = {
    container,
    folder,
    ...progress,
    /** The fork listens on the loopback of this container, which the client runs in. */
    caller,
    /** Refuse if the helper has this many forks already. */
    maxForks: z.optional(z.int().check(z.positive(), z.maximum(HIGHEST_MAX_FORKS))),
    timeoutSeconds: restoring.timeoutSeconds,
  };
  /** Made up by the client, at random. It ties chunks to their export or import. */
  const transfer = text;
  /** Counted from 0. A request for one waits for its turn, until it is cancelled. */
  const chunk = { transfer, sequence: z.int().check(z.nonnegative()) };
  const nothing = z.object({});
  return {
    overview: nothing,
    inspect: z.object({ container }),
    /** `id` is that of the container in which a client finds itself. */
    networkPeers: z.object({ id: text }),
    list: z.object({ ...selector, all: flag }),
    snapshot: z.object({
      ...selector,
      ...progress,
      standby,
      caller,
      name: z.optional(name),
      force: flag,
      mode: z.optional(z.enum(['auto', 'freeze', 'stop'])),
      reflink: z.optional(z.enum(['auto', 'always', 'never'])),
      branch: z.optional(text),
      /** Taken by a tool: old ones expire, and it never replaces a snapshot that a person took. */
      automatic: flag,
      /** For a snapshot of a fork: it shows a failed test. Only the latest few of those are kept. */
      failedTest: flag,
    }),
    restore,
    /** `point` is the id of the undo point to go back to. Default: the newest. */
    undo: z.object({ ...restoring, point: z.optional(text) }),
    /** Until `endTests`, or the end of this connection, writes after that run's restores are its own. */
    beginTests: z.object({ testRun }),
    endTests: z.object({ testRun }),
    /** `force` also deletes one whose manifest is damaged, but never one of a newer release. */
    delete: z.object({ ...selector, name, force: flag }),
    rename: z.object({ ...selector, name, newName: name }),
    pin: z.object({ ...selector, name, pinned: z.boolean() }),
    /** Says which git branch the live data now belongs to. */
    setBranch: z.object({ ...selector, branch: text }),
    measure: z.object({ ...selector, ...progress }),
    /** Without `other`, against the live data. */
    diff: z.object({
      container,
      folder,
      ...progress,
      name,
      other: z.optional(name),
      /** Compare rows and schema too. That starts two servers, and pauses the live one briefly. */
      contents: flag,
      /** How long the comparing of rows may take. */
      timeoutSeconds: restoring.timeoutSeconds,
    }),
    /** Without a name, all of them. `record` first records the checksums that are missing. */
    verify: z.object({ ...selector, ...progress, name: z.optional(name), record: flag }),
    compact: z.object({ ...selector, ...progress, name: z.optional(name) }),
    /**
     * With no container or project, it covers every owner. With both rules, a snapshot must match
     * both. Undo points go only with `keep: 0` for a named container or project that is removed.
     */
    prune: z.object({
      ...selector,
      ...progress,
      keep: z.optional(z.int().check(z.nonnegative())),
      olderThanSeconds: z.optional(z.number().check(z.nonnegative())),
      dryRun: flag,
      /** Ids from a dry run that someone has agreed to: no others are deleted. */
      only: z.optional(z.array(text)),
    }),
    export: z.object({ ...selector, ...progress, name, transfer }),
    /** The chunks are a tar or one file of data, with no compression. */
    import: z.object({
      ...selector,
      ...progress,
      transfer,
      name: z.optional(name),
      /** For messages, and to name a snapshot from a plain tar. It is never opened. A pipe is `-`. */
      fileName: text,
      /** The least that it takes to unpack. */
      archiveBytes: z.optional(z.number().check(z.nonnegative())),
      force: flag,
      /** Keep links that lead outside the data, and what gives a program root's rights. */
      trust: flag,
      /** Which data mount a plain tar is of, where the container has several. */
      mount: z.optional(text),
      /** The folder of a plain tar that holds the data. It is looked for only in the archive. */
      path: z.optional(text),
      /** Where in the container a single file belongs. */
      as: z.optional(text),
      /** False: import it without checking that a server starts on it. */
      check: flag,
    }),
    /** The databases that a selector means, with their addresses as `caller` sees them. */
    parents: z.object({ ...selector, caller }),
    /** Begins a run: sees to it that the live data is in a checkpoint, which stays for now. */
    checkpoint: z.object({ container, ...progress, standby }),
    /** Ends a run, with what `checkpoint` gave. The checkpoint is kept unless nothing was written. */
    endRun: z.object({ container, run: text, stamp: z.optional(text) }),
    /** Waits until no other connection has reserved these databases, and holds them until it ends. */
    reserve: z.object(selector),
    createFork: z.object({
      ...forking,
      snapshot: z.optional(name),
      name: z.optional(fork),
      /** On the loopback. Root's own ports are not given out. */
      port: z.optional(z.int().check(z.minimum(1024), z.maximum(65_535))),
      ttlSeconds: z.optional(z.number().check(z.positive(), z.maximum(366 * 86_400))),
      /** It ends with this connection, and has no time limit by default. */
      leased: flag,
      /** Begin with a new database, and with no snapshot. */
      empty: flag,
      /** Begin with the first mark of this fork, which is of the same snapshot. */
      like: z.optional(fork),
    }),
    listForks: z.object({ container: z.optional(container), folder }),
    /**
     * With `ifUsed`, nothing is done if nothing was sent to its address since the last reset.
     * `endSessions` is for a client that knows of something in them which must not last.
     */
    resetFork: z.object({ fork, ...progress, ifUsed: flag, endSessions: flag, keep }),
    /** Makes a fork's present data what a reset goes back to, if that has changed. */
    markFork: z.object({ fork, keep }),
    /** What a relay needs to stand in for a fork's server, and for this user of it. */
    forkSecrets: z.object({ fork, user: z.optional(z.string()) }),
    deleteFork: z.object({ fork }),
    /** Waits for anyone else who is building that snapshot. */
    prepare: z.object({
      ...forking,
      name,
      /** A digest of all that the snapshot is built from, as far as the client knows that. */
      inputs: text,
      fromSnapshot: z.optional(name),
      /** Build it even if it is up to date, or if it replaces one that was not built this way. */
      force: flag,
      /** Build it even if it is up to date, because another database of its project is not. */
      rebuild: flag,
    }),
    /** `container` may also be a fork's id. */
    shell: z.object({ container, folder }),
    readChunk: z.object(chunk),
    writeChunk: z.object({ ...chunk, data: z.instanceof(Buffer).check(z.maxLength(CHUNK_BYTES)) }),
    doctor: nothing,
    recover: nothing,
    watch: z.object({ enabled: z.boolean() }),
    status: nothing,
    stop: nothing,
  } satisfies Record<keyof Results, z.ZodMiniType>;
}

export type Method = keyof Results;
export type Params<M extends Method> = z.infer<ReturnType<typeof requestSchemas>[M]>;

export interface Selector {
  container?: string;
  project?: string;
  folder?: string;
}

export const wireName = (method: Method): string => `rewind/${method}`;
