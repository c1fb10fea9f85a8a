// MySQL's wire format: numbered packets, and the few kinds that a relay has to read or write.
import type { Stream } from '../stream';

/** A longer payload goes on in the next packet. */
const MAX_PACKET_BYTES = 0xff_ff_ff;

export const FIRST_BYTE = { ok: 0, more: 1, localFile: 0xfb, end: 0xfe, error: 0xff };
export const STATUS = { inTransaction: 1, autocommit: 2, moreResults: 8, hasCursor: 0x40 };

/** One side of a conversation. Each has its own count, since the relay adds and drops packets. */
export class Packets {
  sequence = 0;

  constructor(public stream: Stream) {}

  async read(): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let size = MAX_PACKET_BYTES; size === MAX_PACKET_BYTES;) {
      size = (await this.stream.peek(4)).readUIntLE(0, 3);
      const packet = await this.stream.take(4 + size);
      this.sequence = packet.readUInt8(3) + 1;
      pieces.push(packet.subarray(4));
    }
    return Buffer.concat(pieces);
  }

  write(payload: Buffer): void {
    for (let from = 0; from <= payload.length; from += MAX_PACKET_BYTES) {
      const piece = payload.subarray(from, from + MAX_PACKET_BYTES);
      const header = Buffer.alloc(4, this.sequence++ % 256);
      header.writeUIntLE(piece.length, 0, 3);
      this.stream.write(Buffer.concat([header, piece]));
    }
  }

  /** The first packet of a command. */
  begin(payload: Buffer): void {
    this.sequence = 0;
    this.write(payload);
  }
}

/** Where a number of variable length ends. */
export const afterNumber = (payload: Buffer, at: number): number =>
  at + ({ 0xfc: 3, 0xfd: 4, 0xfe: 9 }[payload.readUInt8(at)] ?? 1);

export const isError = (payload: Buffer): boolean => payload[0] === FIRST_BYTE.error;

/** A row can begin with that byte too, and is then longer. */
export const isEnd = (payload: Buffer): boolean =>
  payload[0] === FIRST_BYTE.end && payload.length < 9;

/** Of an OK, or of an end. */
export const statusOf = (payload: Buffer): number =>
  payload.readUInt16LE(isEnd(payload) ? 3 : afterNumber(payload, afterNumber(payload, 1)));

export const errorPacket = (code: number, state: string, message: string): Buffer =>
  Buffer.concat([
    Buffer.from([FIRST_BYTE.error, code % 256, code >> 8]),
    Buffer.from(`#${state}${message}`),
  ]);
