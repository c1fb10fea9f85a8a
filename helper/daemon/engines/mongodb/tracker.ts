// Finds the collections that were written, from the server's statistics.
import type { Timestamp } from 'bson';
import { UPKEEP, type Changes, type Tracker, type Tracking } from '../capabilities/tracking';
import { connectAndKeep, type Driver } from '../connect';
import type { Objection } from '../database';
import { changedIn, Observer, type Activity } from './activity';
import { about, areSame, readCatalog, SPECIAL } from './catalog';
import { certificateOf, driverFor, loginsOf, type Login } from './client';
import { DEFINING, isUnderstood, VOLATILE, WRITING } from './commands';
import { logIn } from './login';
import { noteOfReset } from './oplog';
import { objectToWrite, putBack } from './put-back';
import { save, type Saved } from './saved';
import { checked, Wire } from './wire';

/** What the statistics count differs between releases. */
const TESTED_SERIES = /^([5-7]\.0|8\.[0-3])\./;

interface Hello {
  connectionId: number;
  /** Only a replica set has this. */
  lastWrite?: { opTime: { ts: Timestamp } };
  hosts?: string[];
  passives?: string[];
}

interface Options {
  parsed: { operationProfiling?: { mode?: string }; sharding?: unknown };
}

/** Where the oplog ended when each was made. */
const savedAt = new WeakMap<Saved, Timestamp>();

class MongoTracker implements Tracker<Saved> {
  private readonly written = new Set<string>();
  private objection: Objection;
  /** What the data is, but for `written`. */
  private base: Saved;

  constructor(
    private readonly wire: Wire,
    private readonly observer: Observer,
    readonly saved: Saved,
    /** All of this is accounted for in `written`. */
    private seen: Activity,
  ) {
    this.base = saved;
  }

  async look(): Promise<Changes> {
    const { written, seen, base } = this;
    const now = await this.observer.read();
    const isBusy = now.unfinished.length > 0;
    const called = changedIn(now.calls, seen.calls);
    const unknown = called.find((name) => !isUnderstood(name));
    if (unknown) this.objection ??= `${unknown} was run`;
    if (now.unfinished.some(({ desc }) => desc === 'fsyncLockWorker'))
      this.objection ??= 'it was locked against writes';
    if (called.some((name) => DEFINING.has(name))) this.objection ??= await this.compareCatalog();
    for (const namespace of changedIn(now.writes, seen.writes)) written.add(namespace);
    for (const namespace of written) this.objection ??= objectToWrite(namespace, base);
    if (now.expired !== seen.expired)
      for (const [namespace, { expires, documents }] of base) {
        if (expires) written.add(namespace);
        if (expires && !documents) this.objection ??= UPKEEP;
      }
    if (now.hasCachedPlans) await this.forgetPlans(changedIn(now.uses, seen.uses));
    // A command that still runs has been counted, and may yet change the catalog.
    this.seen = isBusy ? { ...now, calls: seen.calls } : now;
    return { written: new Set(written), objection: this.objection, isBusy };
  }

  /** A cached plan decides the order of later queries' results. */
  private async forgetPlans(used: string[]): Promise<void> {
    const withPlans = used.filter(
      (namespace) => !SPECIAL.test(namespace) && this.base.get(namespace)?.indexes[1],
    );
    (await this.wire.all(withPlans.map((each) => about(each, 'planCacheClear')))).forEach(checked);
  }

  private async compareCatalog(): Promise<Objection> {
    const { base, written } = this;
    const catalog = await readCatalog(this.wire);
    for (const [namespace, { definition }] of base)
      if (!catalog.get(namespace)?.definition.equals(definition)) return `${namespace} was dropped`;
    for (const [namespace, { indexes }] of catalog) {
      const before = base.get(namespace)?.indexes;
      if (
        before?.length !== indexes.length ||
        indexes.some((each, at) => !areSame(each, before[at]))
      )
        written.add(namespace);
    }
    return undefined;
  }

  endSessions(): Promise<void> {
    return this.observer.endUnfinished();
  }

  async putBack(written: Set<string>, saved: Saved): Promise<Objection> {
    const { wire, seen } = this;
    // A client could resume it at any later time, from a token that it has kept.
    if (seen.calls.get('$changeStream'))
      return 'a change stream was opened, which would show what is put back';
    const objection = await putBack(wire, written, saved);
    if (objection) return objection;
    const since = savedAt.get(saved);
    if (since) await wire.run('admin', noteOfReset(since));
    const now = await this.observer.read();
    // Someone else's writes to these collections could not be told from Rewind's own.
    if (changedIn(now.calls, seen.calls).some((name) => WRITING.has(name))) return UPKEEP;
    for (const namespace of written) seen.writes.set(namespace, now.writes.get(namespace) ?? 0);
    this.written.clear();
    this.base = saved;
    return undefined;
  }

  close(): void {
    this.wire.close();
  }
}

async function objectToSetUp(wire: Wire, { hosts = [], passives = [] }: Hello): Promise<Objection> {
  const { version } = await wire.run<{ version: string }>('admin', { buildInfo: 1 });
  if (!TESTED_SERIES.test(version))
    return 'Rewind can tell what is written only to MongoDB 5.0, 6.0, 7.0 and 8.0 to 8.3';
  const { parsed } = await wire.run<Options>('admin', { getCmdLineOpts: 1 });
  if (parsed.sharding || hosts.length + passives.length > 1) return 'it is one of several servers';
  return (parsed.operationProfiling?.mode ?? 'off') === 'off' ? undefined : 'its profiler is on';
}

export const track: Tracking<Saved>['track'] = async (database, _, earlier) => {
  const driver: Driver<Login, Wire> = {
    ...(await driverFor(database, await loginsOf(database))),
    async open(channel, login, tls) {
      if (tls) await channel.startTls(await certificateOf(database));
      const wire = new Wire(channel);
      await logIn(wire, login);
      return wire;
    },
    close: () => Promise.resolve(),
  };
  return connectAndKeep(database.server, driver, async (wire) => {
    const hello = await wire.run<Hello>('admin', { isMaster: 1 });
    const objection = await objectToSetUp(wire, hello);
    if (objection) return objection;
    const observer = new Observer(wire, hello.connectionId);
    const seen = await observer.read();
    const lasting = changedIn(seen.calls).find((name) => VOLATILE.has(name));
    if (lasting) return `${lasting} was run`;
    const unchanged = [...(earlier?.saved ?? [])].filter(([name]) => !earlier?.written.has(name));
    const saved = await save(wire, new Map(unchanged));
    if (hello.lastWrite) savedAt.set(saved, hello.lastWrite.opTime.ts);
    // A spare may have waited long enough for documents to expire.
    return new MongoTracker(wire, observer, saved, { ...seen, expired: 0 });
  });
};
