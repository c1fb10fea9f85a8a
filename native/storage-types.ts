// What crosses src/storage_binding.cc.

/** Bytes as Latin-1, one character for each, because names need not be UTF-8. */
export type ByteString = string;

export interface Range {
  from: number;
  to: number;
}

export interface FileTime {
  seconds: number;
  nanoseconds: number;
}

export interface ExtentTotals {
  /** What removing that group alone would free. */
  byGroup: Partial<Record<number, number>>;
  totalBytes: number;
  estimated: boolean;
}

export interface ZeroRuns {
  path: ByteString;
  inode: string;
  modified: FileTime;
  ranges: Range[];
}

export interface Punched {
  holes: number;
  bytes: number;
  /** Those that no other file referred to. */
  unsharedBytes: number;
}

export interface Fingerprint {
  path: ByteString;
  /** Empty when the disk could not read it. */
  contents: string;
  metadata: string;
}

export interface Difference {
  path: ByteString;
  change: 'added' | 'removed' | 'changed';
  mode: number;
  bytes: number;
}

export interface Comparison {
  differences: Difference[];
  bytesCompared: number;
}

export interface TreeEntry {
  /** The top's own is `.`. */
  path: ByteString;
  /** With its type. */
  mode: number;
  uid: number;
  gid: number;
  size: number;
  modified: FileTime;
  /** A symbolic link's text. For any other type: the path of an earlier name, or empty. */
  link: ByteString;
  attributes: { name: ByteString; value: ByteString }[];
  noCow: boolean;
}

/** The buffers that follow an entry hold its `ranges`, end to end. */
export type ReadItem = (TreeEntry & { ranges: Range[] }) | Buffer;
/** Data goes into the file that came last. */
export type WriteStep = TreeEntry | { offset: number; data: Buffer };

export interface StorageAddon {
  release(held: object): void;
  newAccounting(): object;
  addToAccounting(
    accounting: object,
    top: number,
    group: number,
    job: BigInt64Array,
  ): Promise<{ hasSharedExtents: number }>;
  sumAccounting(accounting: object): Promise<ExtentTotals>;
  findZeros(top: number, job: BigInt64Array): Promise<ZeroRuns[]>;
  punchZeros(top: number, files: ZeroRuns[], job: BigInt64Array): Promise<Punched>;
  fingerprint(
    top: number,
    base: number,
    fromDisk: boolean,
    job: BigInt64Array,
  ): Promise<Fingerprint[]>;
  compare(before: number, after: number, job: BigInt64Array): Promise<Comparison>;
  newReader(top: number): object;
  readBatch(reader: object, job: BigInt64Array): Promise<ReadItem[]>;
  newWriter(top: number, uid: number, gid: number, mode: number, reserveBytes: number): object;
  writeBatch(writer: object, steps: WriteStep[], job: BigInt64Array): Promise<void>;
  finishWriter(writer: object, job: BigInt64Array): Promise<{ withoutAttributes: number }>;
}
