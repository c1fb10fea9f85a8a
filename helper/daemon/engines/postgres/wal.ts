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
const SWITCH = { manager: 0, operation: 0x40 };

export interface WalRecord {
  /** Where the next record may begin. */
  end: number;
  xid: number;
  /** The id of the record's resource manager. */
  manager: number;
  operation: number;
  /** The file number of the first block that the record changes. */
  relation?: number;
}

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
  ) {}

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
    const [operation, manager] = [head.readUInt8(16) & 0x70, head.readUInt8(17)];
    const isSwitch = manager === SWITCH.manager && (head.readUInt8(16) & 0xf0) === SWITCH.operation;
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
      const bytes = Math.min(Math.max(this.chunk.length * 8, pageBytes), MAX_READ_BYTES);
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

function relationIn(block: Buffer, magic: number): number | undefined {
  const [id = 255, flags = 0] = block;
  if (id > MAX_BLOCK_ID) return undefined;
  let at = 4;
  if (flags & 0x10) {
    // An image of the page follows. A compressed one states the size of its hole.
    const image = block[8] ?? 0;
    at += image & 0x01 && image & (magic >= MAGIC_OF_15 ? 0x1c : 0x02) ? 7 : 5;
  }
  return block.length >= at + 12 ? block.readUInt32LE(at + 8) : undefined;
}
