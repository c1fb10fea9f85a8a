// Looks for writes to one container's data, in the way that its engine offers.
import type { Context } from '../../context/context';
import { examine, type ExaminedContainer } from '../../discovery/examine';
import type { Verdict, WriteCounter } from '../../engines/capabilities/writes';
import type { Files } from '../../engines/engine';
import { ifPresent } from '../../store/directory';
import { manifestFile, type Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import type { WriteCount, WriteMark } from '../../store/write-marks';
import { countOf, judgeCount } from './counts';
import { followSnapshot } from './positions';

/** How often to ask a server whose activity cannot be seen from outside. */
const ASK_BLINDLY_MS = 60_000;
/** A silent server may be starting. Retries end, because refused logins would fill its log. */
const RETRY_AFTER_MS = [2000, 5000, 15_000, 60_000, 300_000];

/** Compares one container's data with one snapshot. */
export class Probe {
  private look?: (live: Files) => Promise<Verdict>;
  private count?: WriteCount;
  private askedAt = -Infinity;
  private failures = 0;
  /** The server's activity after it was last asked. Unset if the server must be asked again. */
  private activity?: number;
  /** How much the last question added to the server's activity. */
  private ownActivity?: number;

  constructor(
    private readonly context: Context,
    private database: ExaminedContainer,
    /** Undefined if the snapshot has been deleted. */
    private readonly manifest: Manifest | undefined,
  ) {}

  /** A restart resets the server's counts, but what has been read of its files still holds. */
  restarted(database: ExaminedContainer): this {
    this.database = database;
    this.askedAt = -Infinity;
    this.failures = 0;
    this.count = this.activity = undefined;
    return this;
  }

  async judge(store: Store, mark: WriteMark): Promise<Verdict> {
    const { manifest, database } = this;
    const { writes } = database.engine;
    if ('count' in writes) {
      await this.refreshCount(writes);
      const isLaterRun = Date.parse(database.container.startedAt) > Date.parse(mark.at);
      return judgeCount(this.count, mark.count, isLaterRun);
    }
    if (!manifest) return undefined;
    this.look ??= await followSnapshot(store, database, writes, manifest);
    const verdict = await this.look?.(database.files);
    // The snapshot may have been deleted during the comparison, which voids the verdict.
    return (await ifPresent(store.manifests.stat(manifestFile(manifest)))) ? verdict : undefined;
  }

  private async refreshCount(counter: WriteCounter): Promise<void> {
    const before = await this.activityNow(counter);
    const sinceMs = performance.now() - this.askedAt;
    const isDue =
      this.failures > 0
        ? sinceMs > (RETRY_AFTER_MS[this.failures - 1] ?? Infinity)
        : before === undefined
          ? sinceMs > ASK_BLINDLY_MS
          : before !== this.activity;
    if (!isDue) return;
    if (this.askedAt > 0 && before === undefined)
      this.database = await examine(this.context, this.database.container);
    this.askedAt = performance.now();
    this.count = await countOf(this.database);
    this.failures = this.count ? 0 : this.failures + 1;
    const after = await this.activityNow(counter);
    const added = (after ?? 0) - (before ?? 0);
    // If the server did more than answer, a write may have come just after the count.
    this.activity = added === 0 || added === this.ownActivity ? after : undefined;
    this.ownActivity = added;
  }

  private async activityNow(counter: WriteCounter): Promise<number | undefined> {
    const { database } = this;
    const { server } = database;
    if (!server) return undefined;
    if (counter.activity) return counter.activity({ ...database, server });
    return server.inside.control?.writeCalls(server.process);
  }
}
