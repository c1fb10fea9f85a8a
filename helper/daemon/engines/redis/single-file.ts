import type { SingleFileFormat } from '../engine';

const DUMP = 'dump.rdb';
const LOG = 'appendonly.aof';
/** A dump ends with this byte, and eight of checksum. */
const END_OF_DUMP = 0xff;

/** A dump, or an append-only file from before Redis 7, which may begin with a dump. */
export const singleFile: SingleFileFormat = {
  description: 'a file of Redis data',
  magic: /^(REDIS\d{4}|VALKEY\d{3}|\*2\r\n\$6\r\nSELECT\r\n)/,
  // A restore converts its copy to the name and the form that the server reads.
  nameFor: (given, head) => (head.startsWith('*') || given.endsWith('.aof') ? LOG : DUMP),
  replaces: (entry, _, { dbfilename, appendfilename, appenddirname }) =>
    [dbfilename, appendfilename, appenddirname, DUMP, LOG, 'appendonlydir'].includes(entry),
  faultIn: ({ name, tail }) =>
    name === DUMP && tail.at(-9) !== END_OF_DUMP ? 'is cut short' : undefined,
};
