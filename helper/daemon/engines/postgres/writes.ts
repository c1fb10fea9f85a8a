// Finds clients' writes in the write-ahead log, among what checkpoints and autovacuum put there.
import type { Files } from '../engine';
import type { Verdict, WriteFollower } from '../capabilities/writes';
import { query } from './client';
import { readControlFile } from './control-file';
import { hasUnloggedTables } from './unlogged';
import { changesRows, MANAGER, STATISTICS, WalReader, type WalRecord } from './wal';

const [COMMIT, COMMIT_PREPARED] = [0x00, 0x30];
/** One look reads at most this much of the log, and leaves the rest for the next. */
const BYTES_PER_LOOK = 64 << 20;

const POSITION = `SELECT concat_ws(' ', pg_current_wal_insert_lsn() - '0/0', next, next % (2^32)::bigint, checkpoint_lsn - '0/0')
  FROM txid_snapshot_xmax(txid_current_snapshot()) next, pg_control_checkpoint()`;

class Follower {
  /** Open transactions with no write so far. True marks the server's own upkeep. */
  private readonly open = new Map<number, boolean>();
  /** A client's transaction has committed, and may have written to unlogged tables. */
  private mayHideWrites = false;
  /** Some transactions' writes are not in the log, or have been removed from it. */
  private hasGap = false;

  constructor(
    private readonly dataPath: string,
    private position: number,
    /** The first transaction that has not been seen. */
    private nextXid: number,
    /** Transactions before this one began before the snapshot, which lacks their writes. */
    private readonly firstXid: number,
    /** Files with an earlier checkpoint are other data, which someone has put in place. */
    private readonly checkpoint: number,
  ) {}

  async look(live: Files): Promise<Verdict> {
    const state = (await readControlFile(live, this.dataPath))?.wal;
    if (!state || state.checkpoint < this.checkpoint) return undefined;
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
        this.hasGap = this.mayHideWrites && (await hasUnloggedTables(live, this.dataPath));
        this.mayHideWrites = false;
        return this.hasGap ? undefined : false;
      }
      if (this.isWrite(record)) return true;
      this.position = record.end;
    }
    return undefined;
  }

  private isWrite(record: WalRecord): boolean {
    const { xid, manager, operation, relation } = record;
    if (manager === MANAGER.transaction && operation === COMMIT_PREPARED) return true;
    // Of a write to an unlogged table, only the commit is logged.
    if (manager === MANAGER.transaction && operation === COMMIT) {
      this.mayHideWrites ||= this.open.get(xid) === false;
      return !this.open.delete(xid);
    }
    const isRows = changesRows(record);
    // ANALYZE fills the statistics, and VACUUM shortens files.
    const isUpkeep = isRows
      ? STATISTICS.includes(relation?.file ?? 0)
      : manager === MANAGER.storage;
    if (xid !== 0 && xid >= this.firstXid)
      this.open.set(xid, isUpkeep || this.open.get(xid) === true);
    return isRows ? !isUpkeep : manager === MANAGER.sequence;
  }
}

export const writes: WriteFollower = {
  // Every write takes a transaction id, and this snapshot shows which ids have ended.
  stamp: async (database) => String(await query(database, 'SELECT txid_current_snapshot()::text')),

  async positionOf(saved, { dataPath }) {
    const state = (await readControlFile(saved, dataPath))?.wal;
    if (!state) return undefined;
    const reader = new WalReader(saved, dataPath, state);
    let end = state.checkpoint;
    // A record holds only the lower 32 bits of a transaction id.
    let firstXid = state.nextXid % 2 ** 32;
    for (let record; (record = await reader.next(end));)
      [end, firstXid] = [record.end, Math.max(firstXid, record.xid + 1)];
    return end === state.checkpoint
      ? undefined
      : [end, state.nextXid, firstXid, state.checkpoint].join(' ');
  },

  askPosition: async (database) => String(await query(database, POSITION)),

  follow(position, { dataPath }) {
    const [end = 0, nextXid = 0, firstXid = 0, checkpoint = 0] = position.split(' ').map(Number);
    const follower = new Follower(dataPath, end, nextXid, firstXid, checkpoint);
    return (live) => follower.look(live);
  },
};
