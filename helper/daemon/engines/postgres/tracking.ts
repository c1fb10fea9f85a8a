// Resetting a fork in its running server. The write-ahead log names the relations that were written,
// and their files are put back byte for byte. So rows keep their order, and later ones go where they
// would in a new fork.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'pg';
import { UPKEEP } from '../capabilities/tracking';
import type { Changes, ForkFiles, Tracker, Tracking } from '../capabilities/tracking';
import type { Files, Objection, RunningDatabase } from '../engine';
import { readControlFile, type WalState } from './control-file';
import { majorOf } from './halt';
import { objectToVersion } from './objections';
import { familiesOf, forget, PREPARE_FORGETTING, type Relation } from './relations';
import { lastRow, Sessions } from './sessions';
import { unloggedFiles } from './unlogged';
import { WalReader } from './wal';
import { readChanges, SCHEMA } from './written';

const EXIT_LIMIT_MS = 2000;
/** Each relation that is put back leaves dead rows in the catalog, until the files are reset. */
const MAX_RELATIONS_PUT_BACK = 3000;
const SLOT = 'it has a replication slot';

const OTHERS = `FROM pg_stat_get_activity(NULL) WHERE pid <> ALL ($1) AND (datid IS NOT NULL OR backend_type = 'walsender')`;
const IS_CLIENT = `backend_type IN ('client backend', 'walsender')`;
// The message makes the server write its log out. A rollback, for one, does not.
const PREPARE_LOOK = `PREPARE look (int[]) AS
  SELECT (lsn - '0/0')::float8 AS end, others.*,
    EXISTS (SELECT FROM pg_lock_status() WHERE locktype = 'advisory') AS "hasLocks",
    EXISTS (SELECT FROM pg_get_replication_slots()) AS "hasSlots",
    CASE WHEN lsn > pg_current_wal_lsn() THEN pg_logical_emit_message(true, '', '') END
  FROM pg_current_wal_insert_lsn() lsn, (
    SELECT count(*) FILTER (WHERE state <> 'idle' AND ${IS_CLIENT}) > 0 AS "isBusy",
      count(*) FILTER (WHERE state <> 'idle' OR backend_type = 'autovacuum worker') > 0 AS "isActive",
      coalesce(extract(epoch FROM max(state_change)), 0)::float8 AS "lastActive" ${OTHERS}) others`;
const END_SESSIONS = `SELECT pg_terminate_backend(pid) ${OTHERS} AND ${IS_CLIENT}`;
/** No setting keeps these from firing. */
const EVENT_TRIGGERS = `SELECT FROM pg_event_trigger WHERE evtenabled IN ('A', 'R')`;

interface Look {
  /** Of the log. */
  end: number;
  isBusy: boolean;
  /** As `isBusy`, but the server's own workers count too. */
  isActive: boolean;
  lastActive: number;
  hasLocks: boolean;
  hasSlots: boolean;
}

interface Saved {
  wal: WalState;
  /** Where the source's log ends. */
  end: number;
  /** Nothing shows a write to these, so they are always put back. */
  unlogged: string[];
  /** By the names in `Changes`. It is filled as they come up, and holds until the schema changes. */
  families: Map<string, Relation[]>;
}

const byDatabase = (names: Iterable<string>): Map<number, string[]> => {
  const groups = new Map<number, string[]>();
  for (const name of names)
    groups.set(parseInt(name), [...(groups.get(parseInt(name)) ?? []), name]);
  return groups;
};

/** ALTER SYSTEM, and a COPY to a file, change these times and log nothing. */
async function stampOf({ files, dataPath }: RunningDatabase): Promise<string> {
  const paths = [dataPath, `${dataPath}/postgresql.auto.conf`];
  const stats = await Promise.all(paths.map((path) => files.stat(path)));
  return stats.map((each) => each?.modifiedAt).join();
}

class PostgresTracker implements Tracker<Saved> {
  private readonly sessions: Sessions;
  private changes: Omit<Changes, 'isBusy'> = { written: new Set() };
  /** How far the log has been read. */
  private position: number;
  private last?: Look;
  /** The transactions of the last `putBack`. */
  private own: number[] = [];
  private relationsPutBack = 0;

  constructor(
    private readonly database: RunningDatabase,
    readonly saved: Saved,
    private readonly stamp: string,
  ) {
    this.sessions = new Sessions(database, `${PREPARE_LOOK}; ${PREPARE_FORGETTING}`);
    this.position = saved.end;
  }

  async look(): Promise<Changes> {
    const { changes, sessions, saved, own, position: from } = this;
    if (sessions.pids.length === 0) {
      // What is in the log's files already may make a login needless.
      const early: typeof changes = { written: new Set() };
      await readChanges(this.reader(), early, { from, own });
      if (early.objection) return { ...early, isBusy: false };
    }
    const [now, stamp] = await Promise.all([this.ask(), stampOf(this.database)]);
    this.last = now;
    this.position = await readChanges(this.reader(now.end - from), changes, {
      from,
      to: now.end,
      own,
    });
    if (now.hasSlots) changes.objection = SLOT;
    if (stamp !== this.stamp)
      changes.objection = 'its settings, or files beside them, were changed';
    if (changes.objection) return { ...changes, isBusy: now.isBusy };
    const written = new Set([...changes.written, ...saved.unlogged]);
    const hasCached = (await this.relationsOf(written, saved)).some(({ isCached }) => isCached);
    return { written, isBusy: now.isBusy || now.hasLocks || (hasCached && now.lastActive > 0) };
  }

  async endSessions(): Promise<void> {
    const { sessions } = this;
    const end = (client: Client): Promise<{ rowCount: number | null }> =>
      client.query(END_SESSIONS, [sessions.pids]);
    const limit = performance.now() + EXIT_LIMIT_MS;
    while ((await sessions.in(undefined, end)).rowCount && performance.now() < limit)
      await sleep(1);
  }

  async putBack(written: Set<string>, saved: Saved, files: ForkFiles): Promise<Objection> {
    const { last } = this;
    if (!last || last.isActive || this.relationsPutBack > MAX_RELATIONS_PUT_BACK) return UPKEEP;
    this.own = [];
    for (const [id, names] of byDatabase(written)) {
      const relations = await this.relationsOf(names, saved);
      if (names.some((name) => !saved.families.get(name)?.length)) return SCHEMA;
      const objection = relations.find((each) => each.objection)?.objection;
      if (objection) return objection;
      const after = await this.replace(id, relations, files);
      // Anything that ran meanwhile may have read the old pages back into the cache.
      if (after.isActive || after.lastActive > last.lastActive) return UPKEEP;
    }
    this.changes = { written: new Set() };
    return undefined;
  }

  close(): void {
    this.sessions.close();
  }

  private async replace(id: number, relations: Relation[], files: ForkFiles): Promise<Look> {
    const { sessions, database } = this;
    const folder = `${database.dataPath}/base/${id}`;
    const numbers = new Set(relations.map(({ file }) => file));
    this.relationsPutBack += numbers.size;
    return files.replace(folder, (name) => numbers.has(parseInt(name)), {
      drop: async () =>
        this.own.push(await sessions.in(id, (each) => forget(each, folder, relations))),
      settle: () => this.ask('CHECKPOINT;'),
    });
  }

  private async relationsOf(names: Iterable<string>, { families }: Saved): Promise<Relation[]> {
    for (const [id, unknown] of byDatabase([...names].filter((name) => !families.has(name)))) {
      const numbers = unknown.map((name) => Number(name.split('/')[1]));
      await this.sessions.in(id, async (client) => {
        const isWatched = (await client.query(EVENT_TRIGGERS)).rowCount;
        const objection = 'it has an event trigger that always fires';
        for (const [index, family] of (await familiesOf(client, numbers)).entries())
          families.set(
            unknown[index] ?? '',
            isWatched ? family.map((each) => ({ ...each, objection })) : family,
          );
      });
    }
    const all = [...names].flatMap((name) => families.get(name) ?? []);
    return [...new Map(all.map((each) => [each.oid, each])).values()];
  }

  private ask(first = ''): Promise<Look> {
    const { sessions } = this;
    return sessions.in(undefined, (client) =>
      lastRow<Look>(client, `${first} EXECUTE look('{${sessions.pids.join()}}')`),
    );
  }

  private reader(bytes?: number): WalReader {
    return new WalReader(this.database.files, this.database.dataPath, this.saved.wal, bytes);
  }
}

async function describe(
  database: RunningDatabase,
  source: Files,
  families: Saved['families'],
): Promise<Saved | string> {
  const { dataPath } = database;
  const [major, control, slots, unlogged] = await Promise.all([
    majorOf(database),
    readControlFile(source, dataPath),
    source.list(`${dataPath}/pg_replslot`),
    unloggedFiles(source, dataPath),
  ]);
  const { wal, state } = control ?? {};
  const objection = objectToVersion(major) ?? (slots.length > 0 ? SLOT : undefined);
  if (objection || !wal || state === 'other') return objection ?? 'it is a replica';
  const names = unlogged.flatMap((path) => /\/base\/(\d+\/\d+)_init$/.exec(path)?.[1] ?? []);
  if (names.length < unlogged.length || (names.length > 0 && state !== 'shutDown'))
    return 'it has unlogged tables';
  // The files of a crash image lack what the log has after its last checkpoint.
  const tail: Omit<Changes, 'isBusy'> = { written: new Set() };
  const end = await readChanges(new WalReader(source, dataPath, wal), tail, { from: wal.redo });
  if (tail.objection || tail.written.size > 0) return 'it was in use when its data was copied';
  return { wal, end, unlogged: names, families };
}

export const tracking: Tracking<Saved> = {
  async track(database, source, earlier) {
    const families = earlier?.saved.families ?? new Map<string, Relation[]>();
    const [saved, stamp] = await Promise.all([
      earlier?.written.size === 0 ? earlier.saved : describe(database, source, families),
      stampOf(database),
    ]);
    return typeof saved === 'string' ? saved : new PostgresTracker(database, saved, stamp);
  },
};
