// Reads the headers of the records in pg_wal. Their layout has not changed since PostgreSQL 9.5.
import type { Files } from '../engine';
import type { WalState } from './control-file';

const PAGE = { continues: 1, hasLongHeader: 2 };
const RECORD_HEADER_BYTES = 24;
/** Enough for a record's header and its first block's. */
const KEPT_BYTES = 64;
const MAX_READ_BYTES = 1 << 20;
const MAX_BLOCK_ID = 32;
const MAGIC_OF_15 = 0xd110;
const SWITCH = 0x40;

/** The ids of resource managers. */
export const MANAGER = {
  ...{ log: 0, transaction: 1, storage: 2, commitLog: 3, multiXact: 6, standby: 8, heap2: 9 },
  ...{ heap: 10, btree: 11, sequence: 15, commitTime: 18, message: 21 },
};
/** Insert, delete, update, truncate and heap-only update. */
const HEAP_WRITES = [0x00, 0x10, 0x20, 0x30, 0x40];
const MULTI_INSERT = 0x50;
/** What ANALYZE fills: pg_statistic and pg_statistic_ext_data, each with its TOAST table. */
export const STATISTICS = [2619, 2840, 3429, 3430];

export interface WalRecord {
  /** Where the next record may begin. */
  end: number;
  xid: number;
  /** The id of the record's resource manager. */
  manager: number;
  operation: number;
  /** Of the first block that the record changes. Any others are in the same relation. */
  relation?: { tablespace: number; database: number; file: number };
}

export const changesRows = ({ manager, operation }: WalRecord): boolean =>
  (manager === MANAGER.heap && HEAP_WRITES.includes(operation)) ||
  (manager === MANAGER.heap2 && operation === MULTI_INSERT);

const aligned = (position: number, unit = 8): number => Math.ceil(position / unit) * unit;
const hex = (value: number): string => value.toString(16).toUpperCase().padStart(8, '0');
const flagsOf = (page: Buffer): number => page.readUInt16LE(2);
const headerBytes = (page: Buffer): number => (flagsOf(page) & PAGE.hasLongHeader ? 40 : 24);

/** A reader caches what it has read, so use a new one to see later records. */
export class WalReader {
  private chunk: Buffer = Buffer.alloc(0);
  private chunkStart = 0;

  constructor(
    private readonly files: Files,
    private readonly dataPath: string,
    private readonly state: WalState,
    /** How much is known to be wanted, which is then read at once. */
    private readonly expectedBytes = 0,
  ) {}

  /** Where a record that follows `position` begins, as the server reports it: after any page's header. */
  startOf(position: number): number {
    const { pageBytes, segmentBytes } = this.state;
    return position + (position % segmentBytes === 0 ? 40 : position % pageBytes === 0 ? 24 : 0);
  }

  /** The first whole record from `position`, which is a record's or a page's start. */
  async next(position: number): Promise<WalRecord | undefined> {
    const { pageBytes } = this.state;
    let [at, start, left] = [position, 0, 0];
    let head: Buffer = Buffer.alloc(0);
    for (;;) {
      const page = await this.pageOf(at);
      if (!page) return undefined;
      const pageEnd = at - (at % pageBytes) + pageBytes;
      if (at % pageBytes === 0) {
        at += headerBytes(page);
        // A crash can leave half a record, which the next page then does not continue.
        if (!(flagsOf(page) & PAGE.continues)) left = 0;
        else if (left === 0) at = Math.min(at + aligned(page.readUInt32LE(16)), pageEnd);
        if (at === pageEnd) continue;
      }
      const offset = at % pageBytes;
      if (left === 0) {
        [start, left, head] = [at, page.readUInt32LE(offset), Buffer.alloc(0)];
        if (left < RECORD_HEADER_BYTES) return undefined;
      }
      const length = Math.min(left, pageEnd - at);
      const kept = Math.min(length, KEPT_BYTES - head.length);
      if (kept > 0) head = Buffer.concat([head, page.subarray(offset, offset + kept)]);
      [at, left] = [at + length, left - length];
      if (left === 0) return this.parse(head, page, start, at);
    }
  }

  private parse(head: Buffer, page: Buffer, start: number, end: number): WalRecord | undefined {
    if (Number(head.readBigUInt64LE(8)) >= start) return undefined;
    const manager = head.readUInt8(17);
    // The others use the top bit as a flag.
    const operation = head.readUInt8(16) & (manager === MANAGER.log ? 0xf0 : 0x70);
    const isSwitch = manager === MANAGER.log && operation === SWITCH;
    return {
      end: aligned(end, isSwitch ? this.state.segmentBytes : undefined),
      xid: head.readUInt32LE(4),
      manager,
      operation,
      relation: relationIn(head.subarray(RECORD_HEADER_BYTES), page.readUInt16LE(0)),
    };
  }

  /** Undefined past the end of the log, where a recycled file still has its old pages. */
  private async pageOf(position: number): Promise<Buffer | undefined> {
    const { pageBytes, segmentBytes, timeline } = this.state;
    const start = position - (position % pageBytes);
    if (start < this.chunkStart || start + pageBytes > this.chunkStart + this.chunk.length) {
      const segment = Math.floor((start % 2 ** 32) / segmentBytes);
      const name = hex(timeline) + hex(Math.floor(start / 2 ** 32)) + hex(segment);
      // Most looks find nothing new, so the first read is small.
      const first = aligned(this.expectedBytes, pageBytes) + pageBytes;
      const bytes = Math.min(Math.max(this.chunk.length * 8, first), MAX_READ_BYTES);
      const path = `${this.dataPath}/pg_wal/${name}`;
      this.chunk =
        (await this.files.readBytes(path, bytes, start % segmentBytes)) ?? Buffer.alloc(0);
      this.chunkStart = start;
    }
    const page = this.chunk.subarray(start - this.chunkStart, start - this.chunkStart + pageBytes);
    return page.length === pageBytes && Number(page.readBigUInt64LE(8)) === start
      ? page
      : undefined;
  }
}

function relationIn(block: Buffer, magic: number): WalRecord['relation'] {
  const [id = 255, flags = 0] = block;
  if (id > MAX_BLOCK_ID) return undefined;
  let at = 4;
  if (flags & 0x10) {
    // An image of the page follows. A compressed one states the size of its hole.
    const image = block[8] ?? 0;
    at += image & 0x01 && image & (magic >= MAGIC_OF_15 ? 0x1c : 0x02) ? 7 : 5;
  }
  if (block.length < at + 12) return undefined;
  const [tablespace = 0, database = 0, file = 0] = [0, 4, 8].map((n) => block.readUInt32LE(at + n));
  return { tablespace, database, file };
}
