// global/pg_control. Its numbers are in the processor's order, which is little-endian on all that
// Rewind runs on.
import type { Files } from '../engine';

const STATE_OFFSET = 16;
const STATES: Partial<Record<number, ControlFile['state']>> = {
  1: 'shutDown',
  3: 'running',
  4: 'running',
  6: 'running',
};

/** The fields before it differ between versions, so this constant is found by its value. */
const FLOAT_FORMAT = Buffer.from(new Float64Array([1234567]).buffer);
/** After that constant come eight sizes and limits, and the flags for floats and checksums. */
const GEOMETRY_BYTES = 48;

export interface ControlFile {
  /** `running` is also what a crash image says. `other` is a replica, or a recovery from archives. */
  state: 'shutDown' | 'running' | 'other';
  /** The fields that the server reads only once, as it starts. */
  geometry: string;
  /** Unset before PostgreSQL 11, whose file has another layout. */
  wal?: WalState;
}

/** The state of the write-ahead log at the last checkpoint. */
export interface WalState {
  checkpoint: number;
  /** Where recovery would begin. */
  redo: number;
  timeline: number;
  nextXid: number;
  pageBytes: number;
  segmentBytes: number;
}

function walStateIn(bytes: Buffer, floatFormat: number): WalState | undefined {
  const pageBytes = bytes.readUInt32LE(floatFormat + 16);
  const segmentBytes = bytes.readUInt32LE(floatFormat + 20);
  const isSane = pageBytes >= 1024 && pageBytes <= 65_536 && segmentBytes % pageBytes === 0;
  if (bytes.readUInt32LE(8) < 1100 || floatFormat < 72 || !isSane || segmentBytes === 0)
    return undefined;
  return {
    checkpoint: Number(bytes.readBigUInt64LE(32)),
    redo: Number(bytes.readBigUInt64LE(40)),
    timeline: bytes.readUInt32LE(48),
    nextXid: Number(bytes.readBigUInt64LE(64)),
    pageBytes,
    segmentBytes,
  };
}

export function parseControlFile(bytes: Buffer): ControlFile | undefined {
  const at = bytes.indexOf(FLOAT_FORMAT);
  if (at <= STATE_OFFSET || bytes.length < at + GEOMETRY_BYTES) return undefined;
  const versions = bytes.toString('hex', 8, STATE_OFFSET);
  return {
    state: STATES[bytes.readUInt32LE(STATE_OFFSET)] ?? 'other',
    geometry: versions + bytes.toString('hex', at, at + GEOMETRY_BYTES),
    wal: walStateIn(bytes, at),
  };
}

export async function readControlFile(
  files: Files,
  dataPath: string,
): Promise<ControlFile | undefined> {
  const bytes = await files.readBytes(`${dataPath}/global/pg_control`, 512);
  return bytes && parseControlFile(bytes);
}
