// Files with holes, in GNU tar's sparse format 1.0: a map of the data, and then the data.
import { posix } from 'node:path';
import type { Range } from '../../../../native';
import { InvalidArchive } from '../../../protocol';
import { padded } from '../../../protocol/tar';
import type { TarMember } from './member';

// This limit must equal the one in native/src/tree_reader.cc.
const MAX_RANGES = 1_000_000;
const MAX_DIGITS = 16;

const bytesIn = (ranges: Range[]): number =>
  ranges.reduce((sum, { from, to }) => sum + to - from, 0);

/** The member as it is stored, and the map that goes before its data if it has holes. */
export function withHoles(member: TarMember, ranges: Range[]): { member: TarMember; map?: Buffer } {
  const { name, size } = member;
  const stored = bytesIn(ranges);
  if (stored === size) return { member };
  // GNU tar takes a file's length from its last range.
  const all = ranges.at(-1)?.to === size ? ranges : [...ranges, { from: size, to: size }];
  const text = `${all.length}\n${all.map(({ from, to }) => `${from}\n${to - from}\n`).join('')}`;
  const map = Buffer.alloc(padded(text.length));
  map.write(text);
  const pax = {
    ...member.pax,
    'GNU.sparse.major': '1',
    'GNU.sparse.minor': '0',
    'GNU.sparse.name': name,
    'GNU.sparse.realsize': String(size),
  };
  // A reader without sparse support must not unpack the map under the file's own name.
  const standIn = `${posix.dirname(name)}/GNUSparseFile.0/${posix.basename(name)}`;
  return { member: { ...member, name: standIn, size: map.length + stored, pax }, map };
}

export const oldSparseFormat = (): InvalidArchive =>
  new InvalidArchive(
    'holds an entry in one of tar’s old sparse or incremental formats',
    'Make the archive without --sparse, or with "tar --format=posix --sparse".',
  );

/** Says where in the file each piece of a member's data belongs. */
export class SparsePlacer {
  private readonly numbers: number[] = [];
  private digits = '';
  private mapBytes = 0;
  private padding = 0;
  private ranges?: Range[];
  private next = 0;

  constructor(
    private readonly member: TarMember,
    private readonly fileSize: number,
  ) {
    const { pax, size } = member;
    if (!Object.keys(pax).some((key) => key.startsWith('GNU.sparse.')))
      this.ranges = [{ from: 0, to: size }];
    else if (pax['GNU.sparse.major'] !== '1') throw oldSparseFormat();
  }

  *place(piece: Buffer): Generator<{ offset: number; data: Buffer }> {
    let rest = this.ranges ? piece : this.readMap(piece);
    const skipped = Math.min(this.padding, rest.length);
    this.padding -= skipped;
    rest = rest.subarray(skipped);
    while (rest.length > 0) {
      const range = this.ranges?.[this.next];
      if (!range) throw this.corrupt();
      const data = rest.subarray(0, range.to - range.from);
      if (data.length > 0) yield { offset: range.from, data };
      rest = rest.subarray(data.length);
      if ((range.from += data.length) === range.to) this.next++;
    }
  }

  end(): void {
    if (!this.ranges) throw this.corrupt();
  }

  /** Reads this piece's share of the map, and gives the bytes that follow the map. */
  private readMap(piece: Buffer): Buffer {
    for (const [at, byte] of piece.entries()) {
      this.mapBytes++;
      if (byte !== 0x0a) {
        this.digits += String.fromCharCode(byte);
        if (byte < 0x30 || byte > 0x39 || this.digits.length > MAX_DIGITS) throw this.corrupt();
        continue;
      }
      this.numbers.push(Number(this.digits));
      this.digits = '';
      const count = this.numbers[0] ?? 0;
      if (count > MAX_RANGES) throw this.corrupt();
      if (this.numbers.length < 1 + 2 * count) continue;
      this.padding = padded(this.mapBytes) - this.mapBytes;
      this.ranges = this.checkedRanges();
      return piece.subarray(at + 1);
    }
    return piece.subarray(piece.length);
  }

  private checkedRanges(): Range[] {
    const ranges: Range[] = [];
    for (let at = 1, end = 0; at < this.numbers.length; at += 2) {
      const [from = 0, length = 0] = this.numbers.slice(at, at + 2);
      if (from < end || from + length > this.fileSize) throw this.corrupt();
      ranges.push({ from, to: (end = from + length) });
    }
    if (padded(this.mapBytes) + bytesIn(ranges) !== this.member.size) throw this.corrupt();
    return ranges;
  }

  private corrupt(): InvalidArchive {
    const name = this.member.pax['GNU.sparse.name'] ?? this.member.name;
    return new InvalidArchive(`is corrupt: the map of holes in "${name}" is not valid`);
  }
}
