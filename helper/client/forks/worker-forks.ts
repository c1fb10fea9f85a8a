// One worker's forks: a lease for each parent, which are all reset and marked together.
import { MAX_NAME_LENGTH, type ResetResult } from '../../protocol';
import type { CallOptions } from '../call';
import { hasEnded, type Lease } from './lease';

export class WorkerForks {
  /** Of the recipe, when the forks were made. */
  private digest?: string;
  private queue: Promise<unknown> = Promise.resolve();
  private turn: Promise<unknown> = Promise.resolve();
  /** How many test files run on these forks, or wait to. */
  files = 0;

  constructor(
    readonly leases: Lease[],
    private readonly onReset: (result: ResetResult) => void,
  ) {}

  start(options?: CallOptions): Promise<unknown> {
    return this.each((lease) => lease.start(options));
  }

  /** Goes back to the snapshot as that is now, and to what a global set-up has added. */
  renew(digest: string | undefined): Promise<unknown> {
    const isOutdated = digest !== (this.digest ?? digest);
    this.digest = digest;
    return this.each(async (lease) => {
      const reset = await this.resetOne(lease, 0).catch((error: unknown) => {
        if (!hasEnded(error)) throw error;
        return 'gone' as const;
      });
      // What a recipe built stays right, even if another worktree has since built over its name.
      const isStale = reset === 'gone' || (reset?.snapshotDeleted && digest === undefined);
      if (isOutdated || isStale) await lease.discard();
    });
  }

  /** It costs nothing where a fork has not been used. */
  async reset(depth?: number): Promise<ResetResult | undefined> {
    return (await this.each((lease) => this.resetOne(lease, depth)))[0];
  }

  async mark(depth: number): Promise<void> {
    await this.each((lease) => lease.mark(depth));
  }

  /** Saves the forks' data. `message` tells a person how to open that. */
  async keep(
    test: string,
    branch?: string,
  ): Promise<{ id: string; name: string; message: string }> {
    // The end of a test's name says the most.
    const title = Array.from(test.normalize())
      .slice(10 - MAX_NAME_LENGTH)
      .join('');
    const kept = await this.each((lease) =>
      lease.snapshot({ name: `failed: ${title}`, failedTest: true, branch }),
    );
    const commands = kept
      .flatMap(({ snapshots }) => snapshots)
      .map(({ owner, id }) => `npx db-rewind fork create ${owner} ${id}`);
    const { id = '', name = '' } = kept[0] ?? {};
    const message = `Rewind kept the database of this failed test. To open it: ${commands.join('\n')}`;
    return { id, name, message };
  }

  /** Resolves once every earlier file is `done`. */
  takeTurn(done: Promise<unknown>): Promise<unknown> {
    const before = this.turn;
    this.files++;
    this.turn = Promise.all([before, done.then(() => this.files--)]);
    return before;
  }

  async close(): Promise<void> {
    await this.each((lease) => lease.close({ dropClients: true }));
  }

  private async resetOne(lease: Lease, depth?: number): Promise<ResetResult | undefined> {
    const result = await lease.reset({ ifUsed: true, depth });
    if (result) this.onReset(result);
    return result;
  }

  /** One request at a time. */
  private each<T>(work: (lease: Lease) => Promise<T>): Promise<T[]> {
    const results = this.queue.then(() => this.leases.map(work));
    this.queue = results.then((each) => Promise.allSettled(each));
    return results.then((each) => Promise.all(each));
  }
}
