import { addon, type RawCloneResult } from './addon';
import { runJob, type JobOptions } from './job';

// The same order as in src/contents.h.
export const METHODS = ['reflink', 'copy_file_range', 'read_write'] as const;
export type Method = (typeof METHODS)[number];

/** Remembers which files equal which of a snapshot's: see src/copy_log.h. One call at a time. */
export class CopyLog {
  readonly handle = addon().newCopyLog();

  /** The files' filesystem must have stayed mounted since the bytes were saved. */
  static async load(bytes: Buffer): Promise<CopyLog> {
    const log = new CopyLog();
    await addon().loadCopyLog(log.handle, bytes);
    return log;
  }

  save(): Promise<Buffer> {
    return addon().saveCopyLog(this.handle);
  }
}

export interface CloneOptions {
  source: number;
  /** An existing directory. What it holds already is reused or removed. */
  target: number;
  /** The first to try. `copy_file_range` may share extents too; only `read_write` never does. */
  method?: Method;
  reflinkOnly?: boolean;
  /** When copying: trees on the target's mount whose equal files are linked to instead. */
  bases?: number[];
  /** Take a base file as equal by its size, time and metadata, without reading it. */
  trustBase?: boolean;
  /** Fail with ENOSPC rather than leave less than this free. */
  reserveBytes?: number;
  /** For a source that never changes: copies that the target still has are left alone. */
  log?: CopyLog;
  /** With `log`: the source's files may be rewritten in place some time after this clone. */
  sourceMayChange?: boolean;
  /**
   * For a target that never changes: files that are known to equal a base's are linked to unread.
   * What `prepare` has found equal is added, and holds once the log has been saved.
   */
  sourceLog?: CopyLog;
}

export interface CloneResult extends Omit<RawCloneResult, 'method'> {
  /** The slowest that any file needed, in any pass. */
  method: Method;
}

/** Makes the target equal to the source. */
export class TreeClone {
  private readonly memory = addon().newCloneMemory();
  private slowest: number;

  constructor(private readonly options: CloneOptions) {
    this.slowest = METHODS.indexOf(options.method ?? 'reflink');
  }

  /** Does what it can while the source is still being written to. Optional, and repeatable. */
  prepare(job?: JobOptions): Promise<CloneResult> {
    return this.pass(true, job);
  }

  /** Completes the clone. Nothing may write to the source meanwhile. */
  finish(job?: JobOptions): Promise<CloneResult> {
    return this.pass(false, job);
  }

  private async pass(live: boolean, job?: JobOptions): Promise<CloneResult> {
    const { source, target, bases = [], reserveBytes = 0, sourceMayChange = false } = this.options;
    const { reflinkOnly = false, trustBase = false, method: first = 'reflink' } = this.options;
    const method = METHODS.indexOf(first);
    const raw = { source, target, bases, method, reflinkOnly, reserveBytes, live, trustBase };
    const { log, sourceLog } = this.options;
    const logs = { log: log?.handle, sourceLog: sourceLog?.handle, sourceMayChange };
    const result = await runJob(
      (slots) => addon().clone({ ...raw, ...logs }, this.memory, slots),
      job,
    );
    this.slowest = Math.max(this.slowest, result.method);
    return { ...result, method: METHODS[this.slowest] ?? 'read_write' };
  }
}
