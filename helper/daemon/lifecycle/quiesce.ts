// Quiescing: pausing or stopping every container that can write, for the last pass of a snapshot.
import { RewindError } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { mountsUsing, type AttachedContainer } from '../discovery/attached-containers';
import { mountedServers, type Served } from '../discovery/observe';
import { containerChanged, type Plan } from '../discovery/plan';
import { inspectContainer, listContainers } from '../docker/containers';
import { ignoringDockerFailure, pause, start, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import type { Transaction } from '../store/journal';
import { mapSettled } from '../util/map-settled';
import { isUp, priorStateOf, restorePriorStates } from './containers';
import { awaitReady, isAnswering } from './readiness';
import { requireSafeStop } from './safe-stop';
import { shutDown } from './shut-down';

export type Mode = 'auto' | 'freeze' | 'stop';

export class Quiescer {
  quiescedMs = 0;
  /** The writers to stop instead of pausing, each with the reason if `auto` decided it. */
  private readonly stopped = new Map<AttachedContainer, string | undefined>();
  private readonly writers: AttachedContainer[];
  private readonly paused = new Set<AttachedContainer>();
  private readonly down = new Set<AttachedContainer>();
  /** The servers of each writer that has been flushed. */
  private readonly servers = new Map<AttachedContainer, Served[]>();

  constructor(
    private readonly context: Context,
    private readonly operation: Operation,
    private readonly transaction: Transaction,
    private readonly plan: Plan,
    private readonly mode: Mode,
  ) {
    this.writers = writersOf(plan);
    for (const writer of this.writers) {
      const isTarget = plan.targets.some(
        ({ database }) => database.container.id === writer.container.id,
      );
      if (writer.container.state === 'paused') this.paused.add(writer);
      if (mode === 'stop' && (isTarget || writer.engine !== generic)) this.stop(writer);
      else if (writer.container.state === 'restarting') this.stop(writer, 'it keeps restarting');
    }
  }

  get isNeeded(): boolean {
    return this.writers.length > 0;
  }

  /**
   * Whether a container's files were copied with its server, or another writer, paused and not
   * stopped.
   */
  isFrozen(id: string): boolean {
    const own = this.writers.filter(({ container }) => container.id === id);
    return (own.length > 0 ? own : this.writers).some((writer) => !this.stopped.has(writer));
  }

  get stopReason(): string | undefined {
    const reasons = [...this.stopped].flatMap(([{ container }, reason]) =>
      reason ? [`${container.name} was stopped because ${reason}.`] : [],
    );
    return reasons.join(' ') || undefined;
  }

  /** Has each database make its files a complete crash image, or learns that it must be stopped. */
  async flush(): Promise<void> {
    await mapSettled(this.databases(), (writer) => this.flushOne(writer));
  }

  /** Runs `work` while nothing writes. */
  async during(work: () => Promise<void>): Promise<void> {
    const { docker } = this.context;
    const last = this.areSeveral
      ? this.databases().findLast(({ engine }) => engine.isPausedLast)
      : undefined;
    const releases = await this.holdWrites(last);
    const began = performance.now();
    try {
      if (last) {
        await this.quiesce(last);
        await this.flushOne(last);
      }
      do await this.quiesce();
      while (await this.foundNewObjection());
      await work();
      await this.requireUndisturbed();
      this.operation.enter(this.stopped.size > 0 ? 'restarting' : 'freezing');
      await mapSettled([...this.stopped.keys()], ({ container }) => start(docker, container));
      await mapSettled(
        [...this.paused].filter(({ container }) => container.state !== 'paused'),
        (writer) => this.thaw(writer),
      );
      this.quiescedMs = this.isNeeded ? performance.now() - began : 0;
    } catch (error) {
      if (releases.length > 0)
        await mapSettled([...this.paused], (writer) => ignoringDockerFailure(this.thaw(writer)));
      throw error;
    } finally {
      await Promise.allSettled(releases.map((release) => release()));
    }
    await mapSettled([...this.stopped.keys()], async (writer) => {
      this.operation.enter('answering');
      if (!isAnswering(await awaitReady(docker, writer)))
        this.operation.warn(`${writer.container.name} is not answering after its restart.`);
    });
    await restorePriorStates(
      docker,
      this.transaction.intent.containers.filter(({ paused }) => paused),
    );
  }

  /** Whether there is data in more than one place, which must all be of one moment. */
  private get areSeveral(): boolean {
    const databases = this.writers.filter(({ engine }) => engine !== generic);
    return databases.length > 1 || this.plan.targets.length > 1;
  }

  private async flushOne(writer: AttachedContainer): Promise<void> {
    await this.thaw(writer);
    const servers = await mountedServers(this.context.docker, writer);
    this.servers.set(writer, servers);
    if (!servers.some(({ engine }) => engine === writer.engine))
      this.object(writer, 'no running server was found in it');
    await mapSettled(servers, async (served) => {
      const { engine } = served;
      const [objection, ofFiles, inMemory] = await Promise.all([
        engine.flush(served),
        engine.checkFiles?.(served),
        engine.memoryOnly?.(served),
      ]);
      if (inMemory)
        this.operation.warn(
          `This snapshot of ${writer.container.name} lacks data, because ${inMemory.reason}.`,
        );
      this.object(writer, ofFiles ?? objection);
    });
  }

  private databases(): AttachedContainer[] {
    return this.writers.filter((writer) => writer.engine !== generic && !this.stopped.has(writer));
  }

  private object(writer: AttachedContainer, objection: string | undefined): void {
    if (!objection) return;
    if (this.mode === 'freeze')
      this.operation.warn(
        `This snapshot of ${writer.container.name} may lack data, because ${objection}.`,
      );
    else this.stop(writer, objection);
  }

  private stop(writer: AttachedContainer, reason?: string): void {
    const { name, autoRemove } = writer.container;
    if (autoRemove) {
      throw new RewindError(
        'wouldLoseData',
        `${reason ? `${name} must be stopped for a complete snapshot, because ${reason}. But it` : name} was run with --rm, so stopping it would delete it.`,
        'Run it without --rm, or accept a crash image with --mode freeze.',
      );
    }
    this.stopped.set(writer, reason);
  }

  private async thaw(writer: AttachedContainer): Promise<void> {
    if (this.paused.delete(writer)) await unpause(this.context.docker, writer.container);
  }

  private async holdWrites(except?: AttachedContainer): Promise<(() => Promise<unknown>)[]> {
    if (!this.areSeveral) return [];
    const releases: (() => Promise<unknown>)[] = [];
    await mapSettled(
      this.databases().filter((writer) => writer !== except),
      async (writer) => {
        for (const served of this.servers.get(writer) ?? []) {
          const held = await served.engine.holdWrites?.(served);
          if (typeof held === 'function') releases.push(held);
          else this.object(writer, held);
        }
      },
    );
    return releases;
  }

  private async quiesce(except?: AttachedContainer): Promise<void> {
    const { docker } = this.context;
    const toPause = this.writers.filter(
      (writer) => writer !== except && !this.stopped.has(writer) && !this.paused.has(writer),
    );
    if (this.isNeeded) this.operation.enter('freezing');
    this.operation.signal?.throwIfAborted();
    await mapSettled(toPause, async (writer) => {
      try {
        await pause(docker, writer.container);
        this.paused.add(writer);
        this.operation.touch(writer.container, 'paused');
      } catch (error) {
        if (!(error instanceof RewindError) || error.code !== 'dockerFailed') throw error;
        const now = await inspectContainer(docker, writer.container.id);
        if (!now || now.state === 'stopped')
          throw containerChanged(writer.container.name, now ? 'stopped' : 'removed');
        if (this.mode === 'freeze')
          throw new RewindError(
            error.code,
            error.message,
            'Use --mode auto, which stops it instead.',
          );
        this.stop(writer, 'Docker cannot pause it');
      }
    });
    const toStop = [...this.stopped.keys()].filter((writer) => !this.down.has(writer));
    if (toStop.length === 0) return;
    this.operation.enter('stopping');
    await mapSettled(toStop, (writer) =>
      this.thaw(writer).then(() => requireSafeStop(docker, writer)),
    );
    await this.transaction.amend({
      containers: this.writers.map((writer) => priorStateOf(writer, this.stopped.has(writer))),
    });
    await mapSettled(toStop, (writer) => shutDown(docker, writer, 'stop', this.operation));
    for (const writer of toStop) this.down.add(writer);
  }

  /** Asks the engines again, now that the files cannot change. True if one more must be stopped. */
  private async foundNewObjection(): Promise<boolean> {
    const before = this.stopped.size;
    await mapSettled(this.databases(), async (writer) => {
      for (const served of this.servers.get(writer) ?? [])
        this.object(writer, await served.engine.checkFiles?.(served));
    });
    return this.stopped.size > before;
  }

  /** Someone else may have started, stopped or replaced a container during the copy. */
  private async requireUndisturbed(): Promise<void> {
    const { docker } = this.context;
    const all = await listContainers(docker);
    for (const { container } of this.plan.attachedContainers.filter(({ writes }) => writes)) {
      const now = await inspectContainer(docker, container.id);
      const writer = this.writers.find((each) => each.container === container);
      if (!now) throw containerChanged(container.name, 'removed');
      if (now.state !== (writer && this.paused.has(writer) ? 'paused' : 'stopped'))
        throw containerChanged(container.name, now.state === 'stopped' ? 'stopped' : 'started');
      const mayHaveLooped = writer !== undefined && this.stopped.has(writer);
      if (now.startedAt !== container.startedAt && !mayHaveLooped)
        throw containerChanged(container.name, 'restarted');
    }
    for (const other of all) {
      if (
        other.state === 'stopped' ||
        this.plan.attachedContainers.some(({ container }) => container.id === other.id)
      )
        continue;
      if ((await mountsUsing(docker, other, this.plan.mounts)).some(({ writable }) => writable))
        throw containerChanged(other.name, 'started');
    }
  }
}

export const writersOf = ({ attachedContainers }: Plan): AttachedContainer[] =>
  attachedContainers.filter((writer) => writer.writes && isUp(writer));
