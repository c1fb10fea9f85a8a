// Measuring, checking, comparing and shrinking trees.
import { addon, coded } from './addon';
import { runJob, type JobOptions } from './job';
import type { Comparison, ExtentTotals, Fingerprint, Punched, ZeroRuns } from './storage-types';

/** Works out what removing each group of trees would free. One call at a time. */
export class ExtentAccounting implements Disposable {
  /** The group of trees that stay, such as the live data. */
  static readonly OUTSIDE = -1;
  /** While this is false, outside trees could make no difference, and need not be added. */
  hasSharedExtents = false;
  private readonly held = addon().newAccounting();

  async add(top: number, group: number, job?: JobOptions): Promise<void> {
    const added = await runJob(
      (slots) => addon().addToAccounting(this.held, top, group, slots),
      job,
    );
    this.hasSharedExtents = added.hasSharedExtents === 1;
  }

  totals(): Promise<ExtentTotals> {
    return coded(addon().sumAccounting(this.held));
  }

  [Symbol.dispose](): void {
    addon().release(this.held);
  }
}

/** The allocated blocks that hold only zeros, with neighbours merged. */
export const findZeros = (top: number, job?: JobOptions): Promise<ZeroRuns[]> =>
  runJob((slots) => addon().findZeros(top, slots), job);

/** Punches what still reads as zeros, and sets each file's time back, even with no ranges. */
export const punchZeros = (top: number, files: ZeroRuns[], job?: JobOptions): Promise<Punched> =>
  runJob((slots) => addon().punchZeros(top, files, slots), job);

/** The `contents` of a file that was not read, because the base has that very file at its path. */
export const SAME_AS_BASE = '=';

/** `fromDisk` drops cached pages first. */
export const fingerprintTree = (
  top: number,
  fromDisk: boolean,
  job?: JobOptions,
  base = -1,
): Promise<Fingerprint[]> =>
  runJob((slots) => addon().fingerprint(top, base, fromDisk, slots), job);

export const compareTrees = (
  before: number,
  after: number,
  job?: JobOptions,
): Promise<Comparison> => runJob((slots) => addon().compare(before, after, slots), job);
