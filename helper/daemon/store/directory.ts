import {
  closeSync,
  constants,
  fsync as fsyncCallback,
  lstatSync,
  open as openCallback,
  watch,
  type BigIntStats,
  type Dirent,
} from 'node:fs';
import * as fs from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { listEntries, openDirectory, readPart, type ListedEntry } from '../../../native';
import { requireVisible } from './host-visibility';

const open = promisify(openCallback);
const fsync = promisify(fsyncCallback);
const O_PATH = 0o10000000;
const DIRECTORY = constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW;

export const errnoOf = (error: unknown): string | undefined =>
  (error as NodeJS.ErrnoException | undefined)?.code;

export const isDiskFull = (error: unknown): boolean =>
  ['ENOSPC', 'EDQUOT'].includes(errnoOf(error) ?? '');

/** Gives undefined where the entry is missing, or is not the kind of thing asked for. */
export async function ifPresent<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ELOOP'].includes(errnoOf(error) ?? '')) return undefined;
    throw error;
  }
}

/**
 * An open directory. Everything is done relative to its descriptor and follows no link, so
 * renaming or replacing a parent cannot redirect it.
 */
export class Directory implements Disposable {
  private constructor(
    readonly fd: number,
    /** The directory's path when it was opened. Use it only for messages and for Docker. */
    readonly path: string,
  ) {}

  /** Opens an absolute path that has no link in it. */
  static async open(path: string): Promise<Directory> {
    await requireVisible(path);
    return new Directory(await openDirectory(path), resolve('/', path));
  }

  child(name: string): Promise<Directory> {
    return this.on(name, async (at) => new Directory(await open(at, DIRECTORY), this.pathOf(name)));
  }

  async ensureChild(name: string, mode = 0o700): Promise<Directory> {
    const present = await ifPresent(this.child(name));
    if (present) return present;
    await this.on(name, (at) => fs.mkdir(at, { mode })).catch((error: unknown) => {
      if (errnoOf(error) !== 'EEXIST') throw error;
    });
    return this.child(name);
  }

  stat(name = '.'): Promise<BigIntStats> {
    return this.on(name, (at) => fs.lstat(at, { bigint: true }));
  }

  /** For the store's own files, which are on a local disk. Waking a thread takes far longer than this. */
  statNow(name = '.'): BigIntStats | undefined {
    return lstatSync(this.at(name), { bigint: true, throwIfNoEntry: false });
  }

  list(): Promise<string[]> {
    return this.on('.', (at) => fs.readdir(at));
  }

  entries(): Promise<Dirent[]> {
    return this.on('.', (at) => fs.readdir(at, { withFileTypes: true }));
  }

  inodes(): Promise<ListedEntry[]> {
    return this.on('.', () => listEntries(this.fd));
  }

  readLink(name: string): Promise<string> {
    return this.on(name, (at) => fs.readlink(at));
  }

  async read(name: string, maxBytes = 1 << 20): Promise<string | undefined> {
    return (await this.readBytes(name, maxBytes))?.toString();
  }

  /**
   * Reads a regular file of any size, and gives undefined if there is none. It is for the records
   * that Rewind wrote itself: a file in a volume is untrusted, and is read with a cap.
   */
  readWhole(name: string): Promise<string | undefined> {
    // The addon allocates the smaller of the cap and the size of the file that it has opened.
    return this.read(name, Number.MAX_SAFE_INTEGER);
  }

  /** Part of a regular file. Anything else gives undefined without being opened. */
  readBytes(name: string, maxBytes: number, offset = 0): Promise<Buffer | undefined> {
    if (name === '.' || name === '') return Promise.resolve(undefined);
    return this.on(name, () => readPart(this.fd, name, maxBytes, offset));
  }

  /** Writes and syncs a new file in place of whatever had the name, which is never opened. */
  async write(name: string, data: string | Buffer, mode = 0o600): Promise<void> {
    await this.on(name, async (at) => {
      await using file = await fs.open(at, 'wx', 0o600).catch(async (error: unknown) => {
        if (errnoOf(error) !== 'EEXIST') throw error;
        await this.unlink(name);
        return fs.open(at, 'wx', 0o600);
      });
      if (mode !== 0o600) await file.chmod(mode);
      await file.writeFile(data);
      await file.sync();
    });
  }

  /** Copies a regular file to a new name, with its owner. The copy is a reflink if possible. */
  copyFile(name: string, newName: string): Promise<void> {
    return this.on(name, async (at) => {
      await using pinned = await fs.open(at, O_PATH | constants.O_NOFOLLOW);
      const stat = await pinned.stat();
      if (!stat.isFile())
        throw Object.assign(new Error('not a regular file'), {
          code: 'EINVAL',
          syscall: 'copyfile',
        });
      await fs.copyFile(
        `/proc/self/fd/${pinned.fd}`,
        this.at(newName),
        constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE,
      );
      await fs.lchown(this.at(newName), stat.uid, stat.gid);
    });
  }

  async takeOwnerAndModeOf(other: Directory): Promise<void> {
    const { uid, gid, mode } = await other.stat();
    await this.setOwnerAndMode(Number(uid), Number(gid), Number(mode & 0o7777n));
  }

  async setOwnerAndMode(uid: number, gid: number, mode: number): Promise<void> {
    await fs.chown(this.at('.'), uid, gid);
    await fs.chmod(this.at('.'), mode);
  }

  /** Readers see the old text or the new, never a part. */
  async replace(name: string, text: string): Promise<void> {
    const partial = `${name}.partial`;
    try {
      await this.write(partial, text);
    } catch (error) {
      await this.unlink(partial);
      throw error;
    }
    await this.rename(partial, this, name);
  }

  rename(name: string, to: Directory, newName: string): Promise<void> {
    return this.on(name, (at) => fs.rename(at, to.at(newName)));
  }

  async unlink(name: string): Promise<void> {
    await ifPresent(this.on(name, (at) => fs.unlink(at)));
  }

  /** Gives false if the directory is not empty. */
  async removeIfEmpty(name: string): Promise<boolean> {
    try {
      await ifPresent(this.on(name, (at) => fs.rmdir(at)));
      return true;
    } catch (error) {
      if (errnoOf(error) === 'ENOTEMPTY') return false;
      throw error;
    }
  }

  sync(): Promise<void> {
    return this.on('.', () => fsync(this.fd));
  }

  /** Resolves after `count` writes to the file, at the limit, or if it cannot be watched. */
  awaitWrites(name: string, count: number, limitMs: number): Promise<void> {
    return new Promise((resolve) => {
      const signal = AbortSignal.timeout(limitMs);
      try {
        const watcher = watch(this.at('.'), { signal }, (_, file) => {
          if (file === name && --count === 0) watcher.close();
        });
        watcher.on('close', resolve).on('error', () => resolve());
      } catch {
        // The machine may have no watches left.
        resolve();
      }
    });
  }

  async space(): Promise<{ freeBytes: number; totalBytes: number }> {
    const { bavail, blocks, bsize } = await this.on('.', (at) => fs.statfs(at));
    return { freeBytes: bavail * bsize, totalBytes: blocks * bsize };
  }

  /** A path that reaches the entry through this descriptor. */
  at(name: string): string {
    if (name.includes('/') || name === '..') throw new Error(`Not a file name: ${name}`);
    return `/proc/self/fd/${this.fd}/${name}`;
  }

  /** Makes the relative path in an error from the addon absolute. `name` replaces that path. */
  async locating<T>(work: Promise<T>, name?: string): Promise<T> {
    try {
      return await work;
    } catch (caught) {
      const error = caught as NodeJS.ErrnoException;
      if (error.syscall) error.path = this.pathOf(name ?? error.path ?? '.');
      throw error;
    }
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }

  private pathOf(name: string): string {
    return join(this.path, name);
  }

  private on<T>(name: string, work: (at: string) => Promise<T>): Promise<T> {
    const run = async (): Promise<T> => await work(this.at(name));
    return this.locating(run(), name);
  }
}
