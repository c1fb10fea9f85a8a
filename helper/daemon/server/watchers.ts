import { followChanges } from '../jobs/changes';
import type { Context } from '../context/context';
import type { Connection } from './connection';

const GATHER_MS = 40;

/** Tells the connections that asked about changes. With none, nothing is watched. */
export class Watchers {
  private readonly connections = new Set<Connection>();
  private following?: AbortController;
  private timer?: NodeJS.Timeout;

  constructor(private readonly context: Context) {}

  set(connection: Connection, enabled: boolean): void {
    if (enabled) this.connections.add(connection);
    else this.connections.delete(connection);
    if (this.connections.size === 0) {
      this.following?.abort();
      this.following = undefined;
    } else if (!this.following) {
      this.following = new AbortController();
      void followChanges(this.context, this.following.signal, () => this.changed());
    }
  }

  private changed(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      for (const connection of this.connections) connection.notifyChanged();
    }, GATHER_MS);
  }
}
