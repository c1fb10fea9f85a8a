// A fork for each worker of a test run.
import { MAX_NAME_LENGTH, RewindError, type ForkResult, type ResetResult } from '../../protocol';
import type { CallOptions } from '../call';
import { currentBranch } from '../git';
import type { Session } from '../session';
import { hasEnded, Lease } from './lease';
import { digestRecipe, prepareSnapshot, type Recipe } from './prepare';

/** Every test file asks, and they should not each run a command that has just failed. */
const FAILURE_KEPT_MS = 5000;
/** Another recipe may replace a snapshot between its build and its fork. */
const BUILD_TRIES = 3;

export interface PoolSettings extends Partial<Recipe> {
  database: string;
  snapshot: string;
  cwd: string;
  /** False: a fork gets no spare until its first reset. */
  spare?: boolean;
}

interface Slot {
  lease?: Lease;
  /** Of the recipe, when the fork was made. */
  digest?: string;
  queue: Promise<unknown>;
}

export class ForkPool {
  private readonly slots = new Map<string, Slot>();
  private building?: { digest: string; done: Promise<string>; failedAt?: number };
  private readonly warned = new Set<string>();
  private readonly closing = new AbortController();

  constructor(
    private readonly session: Session,
    private readonly settings: PoolSettings,
    private readonly warn: (message: string) => void,
  ) {}

  /** The worker's fork, with the data of the snapshot as that is now. It may have a new address. */
  acquire(worker: string, options: CallOptions = {}): Promise<ForkResult> {
    return this.inTurn(worker, async (slot) => {
      const recipe = this.recipe;
      const digest = recipe && (await digestRecipe(recipe));
      const reset = slot.digest === digest ? await resetIfAlive(slot.lease) : undefined;
      // What a recipe built stays right, even if another worktree has since built over its name.
      if (slot.lease && reset && (recipe || !reset.snapshotDeleted)) return slot.lease.fork;
      await slot.lease?.close();
      slot.lease = undefined;
      slot.lease = await this.lease(digest, options);
      slot.digest = digest;
      this.warnOnce(slot.lease.fork.warnings);
      return slot.lease.fork;
    });
  }

  /** It costs nothing where the fork has not been used. */
  reset(worker: string): Promise<ResetResult> {
    return this.inTurn(worker, (slot) => leaseIn(slot, worker).reset(true));
  }

  /** Saves the fork's data. `message` tells a person how to open that. */
  keep(worker: string, test: string): Promise<{ id: string; name: string; message: string }> {
    return this.inTurn(worker, async (slot) => {
      const lease = leaseIn(slot, worker);
      // The end of a test's name says the most.
      const title = Array.from(test.normalize())
        .slice(10 - MAX_NAME_LENGTH)
        .join('');
      const branch = currentBranch(this.settings.cwd);
      const { id, name } = await lease.snapshot({
        name: `failed: ${title}`,
        failedTest: true,
        branch,
      });
      const message = `Rewind kept the database of this failed test. To open it: npx db-rewind fork create ${lease.fork.owner} ${id}`;
      return { id, name, message };
    });
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.allSettled(
      [...this.slots.values()].map(async (slot) => {
        await slot.queue;
        await slot.lease?.close({ dropClients: true });
      }),
    );
  }

  private get recipe(): (PoolSettings & Recipe) | undefined {
    const { inputs, command } = this.settings;
    return inputs === undefined || command === undefined
      ? undefined
      : { ...this.settings, inputs, command };
  }

  private inTurn<T>(worker: string, work: (slot: Slot) => Promise<T>): Promise<T> {
    const slot = this.slots.get(worker) ?? { queue: Promise.resolve() };
    this.slots.set(worker, slot);
    const result = slot.queue.then(() => work(slot));
    slot.queue = result.catch(() => undefined);
    return result;
  }

  private async lease(digest: string | undefined, options: CallOptions): Promise<Lease> {
    const { database: container, snapshot: name, spare, timeoutSeconds, cwd } = this.settings;
    for (let tries = 1; ; tries++) {
      const built = await this.build(digest);
      const request = { container, snapshot: built ?? name, spare, timeoutSeconds };
      const how = { signal: this.closing.signal, ...options, folder: cwd };
      try {
        return await Lease.take(this.session, request, how);
      } catch (error) {
        const isReplaced = built && (error as RewindError).code === 'snapshotNotFound';
        if (!isReplaced || tries === BUILD_TRIES) throw error;
      }
    }
  }

  /** Gives the snapshot's id, if there is a recipe. Workers that ask at the same time share one request. */
  private async build(digest?: string): Promise<string | undefined> {
    const { recipe, session, building: last } = this;
    if (!recipe || digest === undefined) return undefined;
    const isFresh =
      last?.digest === digest && performance.now() - (last.failedAt ?? Infinity) < FAILURE_KEPT_MS;
    const start = (): Promise<string> =>
      prepareSnapshot(
        session,
        { ...recipe, container: recipe.database, name: recipe.snapshot },
        { folder: recipe.cwd, signal: this.closing.signal },
      ).then(({ id, warnings }) => {
        this.warnOnce(warnings);
        return id;
      });
    const building = (this.building = isFresh ? last : { digest, done: start() });
    try {
      const id = await building.done;
      if (this.building === building) this.building = undefined;
      return id;
    } catch (error) {
      building.failedAt = performance.now();
      throw error;
    }
  }

  private warnOnce(warnings: string[]): void {
    for (const warning of warnings.filter((each) => !this.warned.has(each))) {
      this.warned.add(warning);
      this.warn(warning);
    }
  }
}

async function resetIfAlive(lease?: Lease): Promise<ResetResult | undefined> {
  try {
    return await lease?.reset(true);
  } catch (error) {
    if (hasEnded(error)) return undefined;
    throw error;
  }
}

function leaseIn({ lease }: Slot, worker: string): Lease {
  if (lease) return lease;
  throw new RewindError('forkNotFound', `The worker ${worker} has no fork.`, 'Ask for one first.');
}
