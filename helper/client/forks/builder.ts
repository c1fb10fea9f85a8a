// Keeps the snapshot of a pool's recipe up to date, for all of its workers.
import type { Session } from '../session';
import { digestRecipe, prepareSnapshots, type Build } from './prepare';

/** Every test file asks, and they should not each run a command that has just failed. */
const FAILURE_KEPT_MS = 5000;

/** By owner. */
export type SnapshotIds = Map<string, string>;

export class Builder {
  private building?: { digest: string; done: Promise<SnapshotIds>; failedAt?: number };

  constructor(
    private readonly session: Session,
    private readonly recipe: Build,
    private readonly signal: AbortSignal,
    private readonly onWarnings: (warnings: string[]) => void,
  ) {}

  digest(): Promise<string> {
    return digestRecipe(this.recipe);
  }

  /** Workers that ask at the same time share one request. */
  async build(): Promise<SnapshotIds> {
    const digest = await this.digest();
    const { recipe, session, signal, building: last } = this;
    const isFresh =
      last?.digest === digest && performance.now() - (last.failedAt ?? Infinity) < FAILURE_KEPT_MS;
    const start = async (): Promise<SnapshotIds> => {
      const { snapshots, warnings } = await prepareSnapshots(session, recipe, { signal });
      this.onWarnings(warnings);
      return new Map(snapshots.map(({ owner, id }) => [owner, id]));
    };
    const building = (this.building = isFresh ? last : { digest, done: start() });
    try {
      const ids = await building.done;
      if (this.building === building) this.building = undefined;
      return ids;
    } catch (error) {
      building.failedAt = performance.now();
      throw error;
    }
  }
}
