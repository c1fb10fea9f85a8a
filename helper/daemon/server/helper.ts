// The helper's life: its clients, its running operations, and when it exits.
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { trimMemory } from '../../../native';
import { VERSION, type HelperStatus } from '../../protocol';
import type { Operation } from '../context/operation';
import { startUp } from '../jobs/start-up';
import { HelperContext } from '../operations/context';
import { recover } from '../operations/recover';
import { Connection, type Dispatcher } from './connection';
import { handlers, type Verb } from './handlers';
import { Watchers, type Watcher } from './watchers';

const IDLE_MS = 60 * 60_000;
const TRIM_AFTER_MS = 10_000;
/** These come by the thousand, and touch nothing that a transaction can. */
const FREQUENT: Verb[] = ['resetFork', 'readChunk', 'writeChunk'];

export interface HelperSettings {
  uid: number;
  logPath?: string;
  idleMs?: number;
  /** Set for a helper in a container: its name, and its process on Docker's host. */
  container?: { name: string; pid: number };
  onFinished?: (verb: Verb) => void;
  /** Stops new clients from arriving, and makes way for another helper. */
  leave: () => void;
}

export class Helper implements Dispatcher {
  private readonly watchers: Watchers;
  private readonly connections = new Set<Connection>();
  private readonly startedAt = new Date().toISOString();
  private operations = 0;
  private stopping = false;
  private idleTimer?: NodeJS.Timeout;
  private readonly trimTimer = setTimeout(() => this.trim(), TRIM_AFTER_MS).unref();

  constructor(
    readonly context: HelperContext,
    private readonly settings: HelperSettings,
  ) {
    this.watchers = new Watchers(context);
    startUp(context);
    this.watchIdleness();
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => this.stop());
    // A write to a client that has just gone must not end the others' operations.
    process.on('unhandledRejection', (error) => context.log('Unhandled', error));
  }

  /** The caller has checked who is at the other end. */
  accept(stream: Duplex): void {
    const connection = new Connection(stream, this);
    this.connections.add(connection);
    this.watchIdleness();
    stream.on('close', () => {
      this.connections.delete(connection);
      this.watchers.set(connection, false);
      this.watchIdleness();
    });
  }

  async run(verb: Verb, params: object, operation: Operation): Promise<unknown> {
    this.operations++;
    try {
      // What cannot be recovered stops only the operations on the same data, which try it again.
      if (!FREQUENT.includes(verb)) await recover(this.context).catch(() => undefined);
      return await handlers[verb](this.context, params as never, operation);
    } finally {
      this.operations--;
      this.settings.onFinished?.(verb);
      this.trimTimer.refresh();
    }
  }

  watch(watcher: Watcher, enabled: boolean): void {
    this.watchers.set(watcher, enabled);
  }

  status(): HelperStatus {
    return {
      pid: this.settings.container?.pid ?? process.pid,
      container: this.settings.container?.name,
      version: VERSION,
      uid: this.settings.uid,
      endpoint: `unix://${this.context.docker.socketPath}`,
      log: this.settings.logPath,
      startedAt: this.startedAt,
      clients: this.connections.size,
      operations: this.operations,
      backgroundJobs: this.context.background.size,
      forks: this.context.forks.size,
      memoryBytes: process.memoryUsage.rss(),
    };
  }

  /** Never cuts an operation short. Its forks end with it. */
  stop(): void {
    if (this.stopping) return;
    this.stopping = true;
    this.settings.leave();
    void this.drain().finally(() => process.exit(0));
  }

  private async drain(): Promise<void> {
    const operationsEnded = async (): Promise<void> => {
      do await sleep(10);
      while (this.operations > 0);
    };
    await operationsEnded();
    await this.context.forks.close();
    await this.context.background.close();
    await this.context.recovery?.catch(() => undefined);
    await operationsEnded();
    await this.context.watchdog.dismiss().catch(() => undefined);
    this.context.log('Exiting');
    const closed = Promise.all([...this.connections].map((connection) => connection.close()));
    await Promise.race([closed, sleep(1000)]);
    await operationsEnded();
  }

  private get isBusy(): boolean {
    return this.operations + this.context.background.size > 0;
  }

  /** Gives memory back to the system. Work under way would take it again, so that ends first. */
  private trim(): void {
    if (this.isBusy) {
      this.trimTimer.refresh();
      return;
    }
    globalThis.gc?.();
    void trimMemory();
  }

  private watchIdleness(): void {
    clearTimeout(this.idleTimer);
    if (this.connections.size > 0) return;
    this.idleTimer = setTimeout(() => {
      if (this.isBusy || this.context.forks.size > 0) this.watchIdleness();
      else this.stop();
    }, this.settings.idleMs ?? IDLE_MS);
  }
}
