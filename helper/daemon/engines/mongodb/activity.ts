// What a server's clients have done and are doing, by its own statistics.
import { setTimeout as sleep } from 'node:timers/promises';
import { deserialize } from 'bson';
import { about, ALL_AT_ONCE, BOOKKEEPING } from './catalog';
import { checked, documentsOf, type Reply, type Request, type Wire } from './wire';

const END_LIMIT_MS = 2000;
const WRITE_COUNTS = ['writeLock', 'insert', 'update', 'remove'];

type Counts = Map<string, number>;
type Totals<Entry> = Partial<Record<string, Entry>>;

interface Status extends Reply {
  metrics: {
    commands: Totals<{ total?: number }>;
    aggStageCounters: Record<string, number>;
    ttl: { deletedDocuments: number };
    query: {
      planCacheTotalSizeEstimateBytes?: number;
      planCache?: { totalSizeEstimateBytes?: number };
    };
  };
}

interface Operation {
  type: string;
  desc?: string;
  opid?: number;
  ns?: string;
  cursor?: { cursorId: bigint };
}

export interface Activity {
  /** Commands and pipeline stages since the server started, each counted as it begins. Rewind's own commands are left out. */
  calls: Counts;
  /** By namespace, each counted as it ends. Expiry is not among them. */
  writes: Counts;
  /** The same for reads and writes together. */
  uses: Counts;
  expired: number;
  hasCachedPlans: boolean;
  /** Running operations, open cursors and open transactions. */
  unfinished: Operation[];
}

export const changedIn = (now: Counts, then?: Counts): string[] =>
  [...now].filter(([name, count]) => count !== (then?.get(name) ?? 0)).map(([name]) => name);

const inAdmin = (command: object): Request => ({ database: 'admin', command });

export class Observer {
  /** Sections of the server's status that are not needed. */
  private without: Record<string, 0> = {};
  private readonly listUnfinished: Request;

  /** `own` is the id of this connection. */
  constructor(
    private readonly wire: Wire,
    own: number,
  ) {
    const heartbeats = ['hello', 'isMaster', 'ismaster'].map((name) => ({
      [`command.${name}`]: { $exists: true },
    }));
    const $or = [
      { type: { $in: ['idleCursor', 'idleSession'] } },
      {
        active: true,
        connectionId: { $exists: true, $ne: own },
        op: { $ne: 'none' },
        $nor: heartbeats,
      },
      // These two go on without a client.
      { desc: 'fsyncLockWorker' },
      { 'command.createIndexes': { $exists: true }, ns: { $not: /^config\./ } },
    ];
    const pipeline = [
      { $currentOp: { allUsers: true, idleCursors: true, idleSessions: true } },
      { $match: { $or } },
      { $project: { type: 1, desc: 1, opid: 1, ns: 1, 'cursor.cursorId': 1 } },
    ];
    this.listUnfinished = inAdmin({ aggregate: 1, pipeline, ...ALL_AT_ONCE });
  }

  /** In this order, whatever is in `calls` is either in `unfinished` or in `writes`. */
  async read(): Promise<Activity> {
    const { wire } = this;
    const [status = {}, unfinished = {}, top = {}] = await wire.all([
      inAdmin({ serverStatus: 1, ...this.without }),
      this.listUnfinished,
      inAdmin({ top: 1 }),
    ]);
    const { metrics, ...others } = checked(status as Status);
    for (const [name, value] of Object.entries(others))
      if (typeof value === 'object' && /^[a-z]/.test(name)) this.without[name] = 0;
    const calls: Counts = new Map(Object.entries(metrics.aggStageCounters));
    for (const [name, each] of Object.entries(metrics.commands))
      if (each?.total) calls.set(name, each.total - (wire.sent.get(name) ?? 0));
    const [writes, uses]: [Counts, Counts] = [new Map<string, number>(), new Map<string, number>()];
    const { totals } = checked(top as Reply & { totals: Totals<Totals<{ count?: number }>> });
    for (const [namespace, each = {}] of Object.entries(totals)) {
      if (!namespace.includes('.') || BOOKKEEPING.test(namespace)) continue;
      writes.set(
        namespace,
        WRITE_COUNTS.reduce((sum, kind) => sum + (each[kind]?.count ?? 0), 0),
      );
      uses.set(namespace, each.total?.count ?? 0);
    }
    const { planCacheTotalSizeEstimateBytes, planCache } = metrics.query;
    return {
      ...{ calls, writes, uses, expired: metrics.ttl.deletedDocuments },
      hasCachedPlans: (planCacheTotalSizeEstimateBytes ?? planCache?.totalSizeEstimateBytes) !== 0,
      unfinished: operationsIn(unfinished),
    };
  }

  /** A closed connection leaves its cursors, its transaction and most running operations behind. */
  async endUnfinished(): Promise<void> {
    const { wire } = this;
    const end = performance.now() + END_LIMIT_MS;
    while (performance.now() < end) {
      const [, listed = {}] = await wire.all([
        inAdmin({ killAllSessions: [] }),
        this.listUnfinished,
      ]);
      const left = operationsIn(listed);
      if (left.length === 0) return;
      await wire.all(
        left.map(({ ns = '', cursor, type, opid }) =>
          type === 'idleCursor'
            ? about(ns, 'killCursors', { cursors: [cursor?.cursorId] })
            : inAdmin({ killOp: 1, op: opid }),
        ),
      );
      await sleep(1);
    }
  }
}

const operationsIn = (reply: Reply): Operation[] =>
  documentsOf(reply).map((each) => deserialize(each, { useBigInt64: true }) as Operation);
