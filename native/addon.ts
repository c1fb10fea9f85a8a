// The raw functions of src/binding.cc. Directories and files are descriptors throughout.
import { join } from 'node:path';
import { getSystemErrorName } from 'node:util';
import type { StorageAddon } from './storage-types';

export interface RawCloneOptions {
  source: number;
  target: number;
  bases: number[];
  method: number;
  reflinkOnly: boolean;
  reserveBytes: number;
  live: boolean;
  trustBase: boolean;
  sourceMayChange: boolean;
  log?: object;
  sourceLog?: object;
}

export interface RawCloneResult {
  method: number;
  entries: number;
  bytes: number;
  bytesWritten: number;
}

export interface TreeSize {
  entries: number;
  bytes: number;
  allocatedBytes: number;
}

export interface ListedEntry {
  name: string;
  inode: string;
  uid: number;
}

interface Addon extends StorageAddon {
  newCloneMemory(): object;
  newCopyLog(): object;
  saveCopyLog(log: object): Promise<Buffer>;
  loadCopyLog(log: object, bytes: Buffer): Promise<void>;
  clone(options: RawCloneOptions, memory: object, job: BigInt64Array): Promise<RawCloneResult>;
  open(path: string): Promise<{ fd: number }>;
  readPart(
    directory: number,
    name: string,
    maxBytes: number,
    offset: number,
  ): Promise<Buffer | undefined>;
  listEntries(directory: number): Promise<ListedEntry[]>;
  trimMemory(): Promise<void>;
  measure(top: number, job: BigInt64Array): Promise<TreeSize>;
  changeOwner(
    top: number,
    fromUid: number,
    fromGid: number,
    uid: number,
    gid: number,
    job: BigInt64Array,
  ): Promise<void>;
  changedSince(top: number, ms: number, job: BigInt64Array): Promise<boolean>;
  samePermissions(first: number, second: number): Promise<boolean>;
  remove(parent: number, name: string, job: BigInt64Array): Promise<void>;
  exchange(first: number, firstName: string, second: number, secondName: string): Promise<void>;
  moveFiles(from: number, to: number, names: string[], replace: boolean): Promise<void>;
  rewriteFiles(
    source: number,
    target: number,
    names: string[],
    reflinks: boolean,
    job: BigInt64Array,
  ): Promise<void>;
  punchHole(file: number, offset: number, length: number): Promise<void>;
  syncFilesystem(fd: number): Promise<void>;
  renameLimits(directory: number): Promise<{ encrypted: number; quotaProject: number }>;
  probe(directory: number): Promise<{ reflink: number; punchHole: number }>;
  tryLock(file: number, byte: number, shared: boolean): boolean;
  peerUid(socket: number): number;
  listProcesses(cgroupPart: string): Promise<string[]>;
  listOpenFiles(process: number): Promise<string[]>;
  pinInRoot(process: number, path: string): Promise<{ fd: number }>;
  sendSignal(process: number, signal: number): Promise<void>;
  awaitSuspended(process: number, limitMs: number): Promise<boolean>;
  suspendWhileWaiting(process: number, limitMs: number): Promise<boolean>;
  awaitExit(process: number, pid: number, limitMs: number): Promise<boolean>;
  holdConnections(process: number, pid: number, hold: boolean): Promise<void>;
  listenTcp(process: number, address: string, port: number): Promise<{ fd: number }>;
  connectTcp(
    process: number,
    address: string,
    port: number,
    source: string,
  ): Promise<{ fd: number }>;
  connectUnix(process: number, path: string, uid: number): Promise<{ fd: number; peer: number }>;
}

let loaded: Addon | undefined;

/** Loads the addon from beside the bundle. Only tests, which have no bundle, give a path. */
export function addon(path?: string): Addon {
  if (loaded) return loaded;
  const module = { exports: {} as Addon };
  process.dlopen(module, path ?? join(__dirname, 'native', `linux-${process.arch}.node`));
  return (loaded = module.exports);
}

/** Gives the addon's errors the `code` that Node's own have. */
export async function coded<T>(work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (caught) {
    const error = caught as NodeJS.ErrnoException;
    // libuv has no name for a stale handle.
    if (error.errno) error.code = error.errno === -116 ? 'ESTALE' : getSystemErrorName(error.errno);
    throw error;
  }
}
