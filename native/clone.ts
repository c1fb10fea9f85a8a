import { addon, type RawCloneResult } from './addon';
import { runJob, type JobOptions } from './job';

// The same order as in src/contents.h.
export const METHODS = ['reflink', 'copy_file_range', 'read_write'] as const;
export type Method = (typeof METHODS)[number];

/** Remembers which file each copy was made from: see src/copy_log.h. For one clone at a time. */
export class CopyLog {
  readonly handle = addon().newCopyLog();
}

export interface CloneOptions {
  source: number;
  /** An existing directory. What it holds already is reused or removed. */
  target: number;
  /** The first to try. `copy_file_range` may share extents too; only `read_write` never does. */
  method?: Method;
  reflinkOnly?: boolean;
  /** When copying: a tree on the target's mount whose equal files are linked to instead. */
  base?: number;
  /** Take a base file as equal by its size, time and metadata, without reading it. */
  trustBase?: boolean;
  /** Fail with ENOSPC rather than leave less than this free. */
  reserveBytes?: number;
  /** For a source that never changes: copies that the target still has are left alone. */
  log?: CopyLog;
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
    const { source, target, base = -1, reserveBytes = 0 } = this.options;
    const { reflinkOnly = false, trustBase = false, method: first = 'reflink' } = this.options;
    const method = METHODS.indexOf(first);
    const raw = { source, target, base, method, reflinkOnly, reserveBytes, live, trustBase };
    const log = this.options.log?.handle;
    const result = await runJob((slots) => addon().clone({ ...raw, log }, this.memory, slots), job);
    this.slowest = Math.max(this.slowest, result.method);
    return { ...result, method: METHODS[this.slowest] ?? 'read_write' };
  }
}
