// Finds clients' writes in the write-ahead log, among what checkpoints and autovacuum put there.
import type { Files } from '../engine';
import type { Verdict, WriteFollower } from '../writes';
import { query } from './client';
import { readControlFile } from './control-file';
import { WalReader, type WalRecord } from './wal';

const MANAGER = { transaction: 1, heap2: 9, heap: 10, sequence: 15 };
/** Insert, delete, update, truncate and heap-only update. */
const HEAP_WRITES = [0x00, 0x10, 0x20, 0x30, 0x40];
const MULTI_INSERT = 0x50;
const [COMMIT, COMMIT_PREPARED] = [0x00, 0x30];
/** What ANALYZE fills: pg_statistic and pg_statistic_ext_data, each with its TOAST table. */
const STATISTICS = [2619, 2840, 3429, 3430];
/** The rest waits for the next look. */
const BYTES_PER_LOOK = 64 << 20;

/**
 * `open` holds the transactions that have logged something, and nothing that counts. Those before
 * `firstXid` began before the snapshot, which lacks what they wrote.
 */
function isWrite(
  { xid, manager, operation, relation = 0 }: WalRecord,
  open: Set<number>,
  firstXid: number,
): boolean {
  if (manager === MANAGER.transaction && operation === COMMIT_PREPARED) return true;
  // Of a write to an unlogged table, only the commit is logged.
  if (manager === MANAGER.transaction && operation === COMMIT) return !open.delete(xid);
  if (xid !== 0 && xid >= firstXid) open.add(xid);
  const changesRows =
    (manager === MANAGER.heap && HEAP_WRITES.includes(operation)) ||
    (manager === MANAGER.heap2 && operation === MULTI_INSERT);
  return changesRows ? !STATISTICS.includes(relation) : manager === MANAGER.sequence;
}

class Follower {
  private readonly open = new Set<number>();
  /** Transactions ran in a part of the log that has been recycled. */
  private hasGap = false;

  constructor(
    private readonly dataPath: string,
    private position: number,
    /** The first transaction that has not been seen. */
    private nextXid: number,
    private readonly firstXid: number,
  ) {}

  async look(live: Files): Promise<Verdict> {
    const state = (await readControlFile(live, this.dataPath))?.wal;
    if (!state) return undefined;
    const reader = new WalReader(live, this.dataPath, state);
    const kept = state.checkpoint - (state.checkpoint % state.segmentBytes);
    if (this.position < kept && !(await reader.next(this.position))) {
      this.hasGap ||= state.nextXid > this.nextXid;
      this.position = kept;
    }
    for (const limit = this.position + BYTES_PER_LOOK; this.position < limit;) {
      const record = await reader.next(this.position);
      if (!record) {
        if (this.hasGap || this.position <= state.checkpoint) return undefined;
        this.nextXid = Math.max(this.nextXid, state.nextXid);
        return false;
      }
      if (isWrite(record, this.open, this.firstXid)) return true;
      this.position = record.end;
    }
    return undefined;
  }
}

export const writes: WriteFollower = {
  // Whatever writes takes a transaction id, and this says which of those have ended.
  stamp: async (database) => String(await query(database, 'SELECT txid_current_snapshot()::text')),

  async follow(saved, { dataPath }) {
    const state = (await readControlFile(saved, dataPath))?.wal;
    if (!state) return undefined;
    const reader = new WalReader(saved, dataPath, state);
    let end = state.checkpoint;
    // A record has only the lower half of an id.
    let firstXid = state.nextXid % 2 ** 32;
    for (let record; (record = await reader.next(end));)
      [end, firstXid] = [record.end, Math.max(firstXid, record.xid + 1)];
    if (end === state.checkpoint) return undefined;
    const follower = new Follower(dataPath, end, state.nextXid, firstXid);
    return (live) => follower.look(live);
  },
};
