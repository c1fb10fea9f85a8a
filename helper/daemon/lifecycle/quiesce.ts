// Keeps every writer still for as long as the last pass of a snapshot takes.
import { inspectContainer, listContainers } from '../docker/containers';
import { pause, start, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import { RewindError } from '../../protocol';
import type { Transaction } from '../store/journal';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { containerChanged, type Plan } from '../discovery/plan';
import { mountsUsing, type User } from '../discovery/attached-containers';
import {
  asFound,
  isUp,
  putBack,
  requireSafeStop,
  shutDown,
  together,
  unlessDead,
} from './containers';
import { awaitReady } from './readiness';

export type Mode = 'auto' | 'freeze' | 'stop';

export class Stillness {
  stillMs = 0;
  /** The writers to stop instead of pausing, each with the reason if `auto` decided it. */
  private readonly stopped = new Map<User, string | undefined>();
  private readonly writers: User[];
  private readonly paused = new Set<User>();
  private readonly down = new Set<User>();

  constructor(
    private readonly context: Context,
    private readonly operation: Operation,
    private readonly transaction: Transaction,
    private readonly plan: Plan,
    private readonly mode: Mode,
  ) {
    this.writers = writersOf(plan);
    for (const user of this.writers) {
      const isMember = plan.members.some(
        ({ database }) => database.container.id === user.container.id,
      );
      if (user.container.state === 'paused') this.paused.add(user);
      if (mode === 'stop' && (isMember || user.engine !== generic)) this.stop(user);
      else if (user.container.state === 'restarting') this.stop(user, 'it keeps restarting');
    }
  }

  get isNeeded(): boolean {
    return this.writers.length > 0;
  }

  /** Whether a container's files were a crash image, of its own server or of another writer. */
  isFrozen(id: string): boolean {
    const own = this.writers.filter(({ container }) => container.id === id);
    return (own.length > 0 ? own : this.writers).some((user) => !this.stopped.has(user));
  }

  get stopReason(): string | undefined {
    const reasons = [...this.stopped].flatMap(([{ container }, reason]) =>
      reason ? [`${container.name} was stopped because ${reason}.`] : [],
    );
    return reasons.join(' ') || undefined;
  }

  /** Has each database make its files a complete crash image, or learns that it must be stopped. */
  async flush(): Promise<void> {
    await together(this.databases(), (user) => this.flushOne(user));
  }

  /** Runs `work` while nothing writes. */
  async during(work: () => Promise<void>): Promise<void> {
    const { docker } = this.context;
    const last = this.areSeveral
      ? this.databases().findLast(({ engine }) => engine.isCutLast)
      : undefined;
    const releases = await this.holdWrites(last);
    const began = performance.now();
    let since: number;
    try {
      if (last) {
        await this.makeStill(last);
        await this.flushOne(last);
      }
      do await this.makeStill();
      while (await this.foundNewObjection());
      await work();
      await this.requireUndisturbed();
      this.operation.enter(this.stopped.size > 0 ? 'restarting' : 'freezing');
      since = Date.now();
      await together([...this.stopped.keys()], ({ container }) => start(docker, container));
      await together(
        [...this.paused].filter(({ container }) => container.state !== 'paused'),
        (user) => this.thaw(user),
      );
      this.stillMs = this.isNeeded ? performance.now() - began : 0;
    } catch (error) {
      if (releases.length > 0)
        await together([...this.paused], (user) => unlessDead(this.thaw(user)));
      throw error;
    } finally {
      await Promise.allSettled(releases.map((release) => release()));
    }
    await together([...this.stopped.keys()], async (user) => {
      this.operation.enter('answering');
      const state = await awaitReady(docker, user, { since });
      if (state !== 'ready')
        this.operation.warn(`${user.container.name} is not answering after its restart.`);
    });
    await putBack(
      docker,
      this.transaction.intent.containers.filter(({ paused }) => paused),
    );
  }

  /** Whether there is data in more than one place, which must all be of one moment. */
  private get areSeveral(): boolean {
    const databases = this.writers.filter(({ engine }) => engine !== generic);
    return databases.length > 1 || this.plan.members.length > 1;
  }

  private async flushOne(user: User): Promise<void> {
    await this.thaw(user);
    const [objection, ofFiles] = await Promise.all([
      unlessDead(user.engine.flush(user).then((reason) => reason ?? '')),
      user.engine.checkFiles?.(user),
    ]);
    this.object(user, ofFiles ?? objection ?? 'it is not running properly');
  }

  private databases(): User[] {
    return this.writers.filter((user) => user.engine !== generic && !this.stopped.has(user));
  }

  private object(user: User, objection: string | undefined): void {
    if (!objection) return;
    if (this.mode === 'freeze')
      this.operation.warn(
        `This snapshot of ${user.container.name} may lack data, because ${objection}.`,
      );
    else this.stop(user, objection);
  }

  private stop(user: User, reason?: string): void {
    const { name, autoRemove } = user.container;
    if (autoRemove) {
      throw new RewindError(
        'wouldLoseData',
        `${reason ? `${name} must be stopped for a complete snapshot, because ${reason}. But it` : name} was run with --rm, so stopping it would delete it.`,
        'Run it without --rm, or accept a crash image with --mode freeze.',
      );
    }
    this.stopped.set(user, reason);
  }

  private async thaw(user: User): Promise<void> {
    if (this.paused.delete(user)) await unpause(this.context.docker, user.container);
  }

  private async holdWrites(except?: User): Promise<(() => Promise<unknown>)[]> {
    if (!this.areSeveral) return [];
    const releases: (() => Promise<unknown>)[] = [];
    await together(
      this.databases().filter((user) => user !== except),
      async (user) => {
        const held = await unlessDead(user.engine.holdWrites?.(user));
        if (typeof held === 'function') releases.push(held);
        else this.object(user, held);
      },
    );
    return releases;
  }

  private async makeStill(except?: User): Promise<void> {
    const { docker } = this.context;
    const toPause = this.writers.filter(
      (user) => user !== except && !this.stopped.has(user) && !this.paused.has(user),
    );
    if (this.isNeeded) this.operation.enter('freezing');
    this.operation.signal?.throwIfAborted();
    await together(toPause, async (user) => {
      try {
        await pause(docker, user.container);
        this.paused.add(user);
      } catch (error) {
        if (!(error instanceof RewindError) || error.code !== 'dockerFailed') throw error;
        const now = await inspectContainer(docker, user.container.id);
        if (!now || now.state === 'stopped')
          throw containerChanged(user.container.name, now ? 'stopped' : 'removed');
        if (this.mode === 'freeze')
          throw new RewindError(
            error.code,
            error.message,
            'Use --mode auto, which stops it instead.',
          );
        this.stop(user, 'Docker cannot pause it');
      }
    });
    const toStop = [...this.stopped.keys()].filter((user) => !this.down.has(user));
    if (toStop.length === 0) return;
    this.operation.enter('stopping');
    await together(toStop, (user) => this.thaw(user).then(() => requireSafeStop(user)));
    await this.transaction.amend({
      containers: this.writers.map((user) => asFound(user, this.stopped.has(user))),
    });
    await together(toStop, (user) => shutDown(docker, user, 'stop', this.operation));
    for (const user of toStop) this.down.add(user);
  }

  /** An unlogged table may have been made since the flush. */
  private async foundNewObjection(): Promise<boolean> {
    const before = this.stopped.size;
    await together(this.databases(), async (user) =>
      this.object(user, await user.engine.checkFiles?.(user)),
    );
    return this.stopped.size > before;
  }

  /** Someone else may have started, stopped or replaced a container during the copy. */
  private async requireUndisturbed(): Promise<void> {
    const { docker } = this.context;
    const all = await listContainers(docker);
    for (const { container } of this.plan.users.filter(({ writes }) => writes)) {
      const now = await inspectContainer(docker, container.id);
      const user = this.writers.find((each) => each.container === container);
      if (!now) throw containerChanged(container.name, 'removed');
      if (now.state !== (user && this.paused.has(user) ? 'paused' : 'stopped'))
        throw containerChanged(container.name, now.state === 'stopped' ? 'stopped' : 'started');
      const mayHaveLooped = user !== undefined && this.stopped.has(user);
      if (now.startedAt !== container.startedAt && !mayHaveLooped)
        throw containerChanged(container.name, 'restarted');
    }
    for (const other of all) {
      if (
        other.state === 'stopped' ||
        this.plan.users.some(({ container }) => container.id === other.id)
      )
        continue;
      if ((await mountsUsing(other, this.plan.mounts)).some(({ writable }) => writable))
        throw containerChanged(other.name, 'started');
    }
  }
}

export const writersOf = ({ users }: Plan): User[] =>
  users.filter((user) => user.writes && isUp(user));
