import { followChanges } from '../jobs/changes';
import type { HelperContext } from '../operations/context';

const GATHER_MS = 40;

export interface Watcher {
  notifyChanged(): void;
}

/** Notifies the clients that have asked for changes. While there are none, nothing is watched. */
export class Watchers {
  private readonly watchers = new Set<Watcher>();
  private following?: AbortController;
  private timer?: NodeJS.Timeout;

  constructor(private readonly context: HelperContext) {
    context.forks.onChange = () => this.changed();
  }

  set(watcher: Watcher, enabled: boolean): void {
    if (enabled) this.watchers.add(watcher);
    else this.watchers.delete(watcher);
    if (this.watchers.size === 0) {
      this.following?.abort();
      this.following = undefined;
    } else if (!this.following) {
      this.following = new AbortController();
      void followChanges(this.context, this.following.signal, () => this.changed());
      void this.context.writes.follow(this.following.signal, () => this.changed());
    }
  }

  private changed(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      for (const watcher of this.watchers) watcher.notifyChanged();
    }, GATHER_MS);
  }
}
