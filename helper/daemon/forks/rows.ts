// Resetting a fork without touching its server: see `Tracking`.
import type { Changes, Tracker } from '../engines/capabilities/tracking';
import { OpenFolders } from './folders';
import { objectToOthers } from './reload';
import type { ForkServer } from './server';
import type { ForkTrees, Source } from './trees';

export const NO_CHANGES: Changes = { written: new Set(), isBusy: false };

export const isChanged = ({ written, objection }: Changes): boolean =>
  written.size > 0 || objection !== undefined;

export const combine = (earlier: Changes, later: Changes): Changes => ({
  written: new Set([...earlier.written, ...later.written]),
  objection: earlier.objection ?? later.objection,
  isBusy: earlier.isBusy || later.isBusy,
});

/** The text may be the server's own. */
const objectionOf = (error: unknown): string =>
  `its tables could not be put back (${(error as Error).message.replace(/\p{C}/gu, ' ').slice(0, 200)})`;

/** Follows what is written to a fork's active server. No method throws: a failure is an objection. */
export class WrittenRows {
  /** Or why there is none. */
  private tracker: Tracker | string = 'it has not started';
  private folders?: OpenFolders;
  private readonly saved = new WeakMap<Source, unknown>();

  /** For a server whose data is `source`, which is `earlier.source` but for `earlier.written`. */
  async track(
    { database }: ForkServer,
    trees: ForkTrees,
    source: Source,
    earlier = { source, written: NO_CHANGES.written },
  ): Promise<void> {
    const { engine, server } = database;
    const other = server && objectToOthers(server);
    this.stop(other ?? `Rewind cannot tell what is written to ${engine.title}`);
    if (!engine.forking?.tracking || !server || other) return;
    const saved = this.saved.get(earlier.source);
    const known = saved === undefined ? undefined : { saved, written: earlier.written };
    const files = (this.folders = new OpenFolders(trees));
    this.tracker = await engine.forking.tracking
      .track({ ...database, server, files }, trees.filesOf(source.trees), known)
      .catch(objectionOf);
    if (typeof this.tracker !== 'string') this.saved.set(source, this.tracker.saved);
  }

  /** Until the next `track`, every look gives this objection. */
  stop(objection: string): void {
    if (typeof this.tracker !== 'string') this.tracker.close();
    this.tracker = objection;
    this.folders?.close();
  }

  async look(): Promise<Changes> {
    const { tracker } = this;
    const failed = (objection: string): Changes => ({ ...NO_CHANGES, objection });
    if (typeof tracker === 'string') return failed(tracker);
    return tracker.look().catch((error: unknown) => failed(objectionOf(error)));
  }

  /** Gives the changes afterwards, since a session may have been writing. */
  async endSessions(): Promise<Changes> {
    if (typeof this.tracker !== 'string')
      await this.tracker.endSessions().catch((error: unknown) => this.stop(objectionOf(error)));
    const changes = await this.look();
    if (changes.isBusy) changes.objection ??= 'one of its sessions does not end';
    return changes;
  }

  async putBack(written: Set<string>, source: Source): Promise<string | undefined> {
    const { tracker, folders } = this;
    if (typeof tracker === 'string') return tracker;
    const saved = this.saved.get(source);
    if (saved === undefined || !folders) return 'it was in use when its data was marked';
    return tracker.putBack(written, saved, folders.backTo(source)).catch(objectionOf);
  }
}
