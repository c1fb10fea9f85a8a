// Quiescing: keeping every container from writing, for the last pass of a snapshot. Each is frozen
// if its files are then whole. If not, its server is halted in place, or else it is stopped.
import { RewindError, type Params } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import type { AttachedContainer } from '../discovery/attached-containers';
import { mountedServers, type RunningServer } from '../discovery/observe';
import { containerChanged, type Plan } from '../discovery/plan';
import { inspectContainer } from '../docker/containers';
import { ignoringDockerFailure } from '../docker/control';
import { generic } from '../engines/generic';
import type { Transaction } from '../store/journal';
import { mapSettled } from '../util/map-settled';
import { isUp, priorStateOf, restorePriorStates } from './containers';
import { Freezer, prefersSignals } from './freezer';
import { awaitHealthy } from './health';
import {
  asHaltable,
  haltServer,
  reopenServer,
  resumeServer,
  withoutWatchdog,
  type Haltable,
} from './in-place';
import { admitOnceStarted } from './logins';
import { wouldLackData } from './memory-only';
import { awaitReady, isAnswering } from './readiness';
import { Stopper } from './stopper';
import { requireUndisturbed } from './undisturbed';

/** The last pass of a copy. It can be repeated. */
export interface LastPass {
  copy: () => Promise<void>;
  /** Whether anything in the live data has changed since that time. */
  changedSince: (ms: number) => Promise<boolean>;
}

export class Quiescer {
  quiescedMs = 0;
  /** The warnings that say what the copy lacks. */
  readonly lacks = new Set<string>();
  /** The writers whose server is to be halted in place. */
  private readonly halted = new Map<AttachedContainer, { database: Haltable; reason: string }>();
  private readonly writers: AttachedContainer[];
  private readonly freezer: Freezer;
  private readonly stopper: Stopper;
  /** Those that have been halted by now. */
  private readonly down = new Set<AttachedContainer>();
  /** The servers of each writer that has been flushed. */
  private readonly servers = new Map<AttachedContainer, RunningServer[]>();

  constructor(
    private readonly context: Context,
    private readonly operation: Operation,
    private readonly transaction: Transaction,
    private readonly plan: Plan,
    private readonly request: Pick<Params<'snapshot'>, 'mode' | 'caller'>,
    /** What the copy is for, as warnings call it. */
    private readonly purpose = 'snapshot',
  ) {
    this.writers = writersOf(plan);
    this.freezer = new Freezer(context, this.writers);
    this.stopper = new Stopper(context, operation, this.writers, request.caller);
    for (const writer of this.writers) {
      const isTarget = plan.targets.some(
        ({ database }) => database.container.id === writer.container.id,
      );
      if (request.mode === 'stop' && (isTarget || writer.engine !== generic)) this.stop(writer);
      else if (writer.container.state === 'restarting') this.stop(writer, 'it keeps restarting');
    }
  }

  get isNeeded(): boolean {
    return this.writers.length > 0;
  }

  /** Whether a container's files were copied with its server, or another writer, merely frozen. */
  isFrozen(id: string): boolean {
    const own = this.writers.filter(({ container }) => container.id === id);
    return (own.length > 0 ? own : this.writers).some((writer) => !this.isShutDown(writer));
  }

  get stopReason(): string | undefined {
    const reasons = [
      ...[...this.stopper.chosen].map(
        ([{ container }, reason]) => reason && `${container.name} was stopped because ${reason}.`,
      ),
      ...[...this.halted].map(
        ([{ container }, { reason }]) =>
          `The server in ${container.name} was shut down in place because ${reason}.`,
      ),
    ];
    return reasons.filter(Boolean).join(' ') || undefined;
  }

  /** Has each database make its files a complete crash image, or learns that it cannot. */
  async flush(): Promise<void> {
    await mapSettled(this.databases(), (writer) => this.flushOne(writer));
  }

  /** Runs the pass while nothing writes. */
  async during({ copy, changedSince }: LastPass): Promise<void> {
    const { context, freezer } = this;
    await this.allowSignals();
    const last = this.areSeveral
      ? this.databases().findLast(({ engine }) => engine.durability.isPausedLast)
      : undefined;
    const releases = await this.holdWrites(last);
    const began = performance.now();
    try {
      if (last) {
        await this.quiesce(last);
        await this.flushOne(last);
      }
      do {
        do await this.quiesce();
        while (await this.foundNewObjection());
      } while (!(await freezer.withoutWrites(copy, changedSince)));
      await this.release(() => (this.quiescedMs = this.isNeeded ? performance.now() - began : 0));
    } catch (error) {
      if (releases.length > 0)
        await mapSettled(this.writers, (writer) => ignoringDockerFailure(freezer.thaw(writer)));
      throw error;
    } finally {
      await Promise.allSettled(releases.map((release) => release()));
    }
    await mapSettled([...this.halted.values()], ({ database }) => admitOnceStarted(database));
    await mapSettled([...this.down, ...this.stopper.chosen.keys()], async (writer) => {
      this.operation.enter('answering');
      if (!isAnswering(await awaitReady(context.docker, writer)))
        this.operation.warn(`${writer.container.name} is not answering after its restart.`);
    });
    await this.stopper.mendSideEffects();
    await restorePriorStates(
      context.docker,
      this.transaction.intent.containers.filter(({ paused }) => paused),
    );
  }

  /** For those whose health Docker has reset. That can take a while, so it comes after the commit. */
  async awaitHealthy(): Promise<void> {
    await mapSettled(
      [...new Set([...this.stopper.chosen.keys(), ...this.freezer.everPaused])],
      (writer) => awaitHealthy(this.context.docker, writer.container, this.operation),
    );
  }

  /** Whether there is data in more than one place, which must all be of one moment. */
  private get areSeveral(): boolean {
    const databases = this.writers.filter(({ engine }) => engine !== generic);
    return databases.length > 1 || this.plan.targets.length > 1;
  }

  private isShutDown(writer: AttachedContainer): boolean {
    return this.stopper.chosen.has(writer) || this.halted.has(writer);
  }

  private databases(): AttachedContainer[] {
    return this.writers.filter((writer) => writer.engine !== generic && !this.isShutDown(writer));
  }

  private async flushOne(writer: AttachedContainer): Promise<void> {
    await this.freezer.thaw(writer);
    const servers = await mountedServers(this.context.docker, writer);
    this.servers.set(writer, servers);
    if (!servers.some(({ engine }) => engine === writer.engine))
      await this.object(writer, 'no running server was found in it');
    await mapSettled(servers, async (served) => {
      const { engine } = served;
      const [objection, ofFiles, inMemory] = await Promise.all([
        engine.durability.flush(served),
        engine.durability.checkFiles?.(served),
        engine.durability.memoryOnly?.(served),
      ]);
      if (inMemory && this.request.mode !== 'freeze')
        throw wouldLackData(writer.container.name, inMemory);
      if (inMemory) this.warnOfLack(writer, `lacks data, because ${inMemory.reason}`);
      await this.object(writer, ofFiles ?? objection);
    });
  }

  private async object(writer: AttachedContainer, reason: string | undefined): Promise<void> {
    if (!reason) return;
    if (this.request.mode === 'freeze') {
      this.warnOfLack(writer, `may lack data, because ${reason}`);
      return;
    }
    const database = asHaltable(writer);
    if (typeof database === 'string') {
      this.stop(writer, writer.engine.reloader ? `${reason}, and ${database}` : reason);
      return;
    }
    // A frozen server could not be asked.
    await this.freezer.thaw(writer);
    const objection =
      (await database.reloader.object(database, database.live)) ??
      (await withoutWatchdog(this.context));
    if (objection) this.stop(writer, `${reason}, and ${objection}`);
    else this.halted.set(writer, { database, reason });
  }

  private warnOfLack({ container }: AttachedContainer, lack: string): void {
    const warning = `This ${this.purpose} of ${container.name} ${lack}.`;
    this.lacks.add(warning);
    this.operation.warn(warning);
  }

  private stop(writer: AttachedContainer, reason?: string): void {
    this.stopper.choose(writer, reason);
    this.halted.delete(writer);
  }

  private async holdWrites(except?: AttachedContainer): Promise<(() => Promise<unknown>)[]> {
    if (!this.areSeveral) return [];
    const releases: (() => Promise<unknown>)[] = [];
    await mapSettled(
      this.databases().filter((writer) => writer !== except),
      async (writer) => {
        for (const served of this.servers.get(writer) ?? []) {
          const held = await served.engine.durability.holdWrites?.(served);
          if (typeof held === 'function') releases.push(held);
          else await this.object(writer, held);
        }
      },
    );
    return releases;
  }

  private async allowSignals(): Promise<void> {
    if (!this.isNeeded || !(await this.context.watchdog.ensure())) return;
    for (const writer of this.writers.filter(prefersSignals)) {
      if (!this.stopper.chosen.has(writer)) this.freezer.signalled.add(writer);
    }
    if (this.freezer.signalled.size > 0) await this.journal();
  }

  private journal(stopping: AttachedContainer[] = []): Promise<void> {
    return this.transaction.amend({
      containers: this.writers.map((writer) => ({
        ...priorStateOf(writer, stopping.includes(writer)),
        signalled: this.freezer.signalled.has(writer) || undefined,
      })),
    });
  }

  private async quiesce(except?: AttachedContainer): Promise<void> {
    if (this.isNeeded) this.operation.enter('freezing');
    this.operation.signal?.throwIfAborted();
    // A halted server's container is frozen too, for whatever else runs in it.
    await mapSettled(
      this.writers.filter((writer) => writer !== except),
      async (writer) => {
        if (!this.down.has(writer)) await this.halt(writer);
        if (!this.stopper.chosen.has(writer) && !this.freezer.isFrozen(writer))
          await this.freeze(writer);
      },
    );
    await this.stopper.stopChosen(this.freezer, (stopping) => this.journal(stopping));
  }

  private async halt(writer: AttachedContainer): Promise<void> {
    const { database, reason } = this.halted.get(writer) ?? {};
    if (!database) return;
    this.operation.touch(writer.container, 'reloaded');
    const halted = await haltServer(database);
    if (halted === 'clean') {
      this.down.add(writer);
      return;
    }
    await reopenServer(database);
    if (halted === 'crashed') {
      throw new RewindError(
        'databaseFailed',
        `${writer.container.name} did not shut down cleanly, so no snapshot was taken.`,
        'Its log says why. The disk may be full.',
      );
    }
    this.stop(writer, `${reason ?? ''}, and ${halted.objection}`);
  }

  private async freeze(writer: AttachedContainer): Promise<void> {
    try {
      await this.freezer.freeze(writer);
      this.operation.touch(writer.container, 'paused');
    } catch (error) {
      if (!(error instanceof RewindError) || error.code !== 'dockerFailed') throw error;
      const now = await inspectContainer(this.context.docker, writer.container.id);
      if (!now || now.state === 'stopped')
        throw containerChanged(writer.container.name, now ? 'stopped' : 'removed');
      if (this.request.mode === 'freeze')
        throw new RewindError(
          error.code,
          error.message,
          'Use --mode auto, which stops it instead.',
        );
      const halted = this.halted.get(writer);
      if (halted && this.down.delete(writer)) await reopenServer(halted.database);
      this.stop(writer, 'Docker cannot pause it');
    }
  }

  /** Asks the engines again, now that the files cannot change. True if one more must shut down. */
  private async foundNewObjection(): Promise<boolean> {
    const databases = this.databases();
    await mapSettled(databases, async (writer) => {
      for (const served of this.servers.get(writer) ?? [])
        await this.object(writer, await served.engine.durability.checkFiles?.(served));
    });
    return this.databases().length < databases.length;
  }

  /** `onRunning` is called when the last of them can write again. */
  private async release(onRunning: () => void): Promise<void> {
    const { context, freezer, writers } = this;
    const stopped = this.stopper.chosen;
    const letRun = async (writer: AttachedContainer): Promise<void> => {
      await freezer.thaw(writer);
      const halted = this.halted.get(writer);
      if (halted) await resumeServer(halted.database);
    };
    // What Docker says of those that it does not hold is as true a moment later.
    const free = writers.filter((writer) => !freezer.isPaused(writer) && !stopped.has(writer));
    await mapSettled(free, letRun);
    onRunning();
    await requireUndisturbed(context, this.plan, (writer) =>
      free.includes(writer) ? 'running' : freezer.isPaused(writer) ? 'paused' : 'stopped',
    );
    if (free.length === writers.length) return;
    this.operation.enter(stopped.size > 0 ? 'restarting' : 'freezing');
    await this.stopper.startAgain();
    await mapSettled(
      writers.filter((writer) => freezer.isPaused(writer) && writer.container.state !== 'paused'),
      letRun,
    );
    onRunning();
  }
}

export const writersOf = ({ attachedContainers }: Plan): AttachedContainer[] =>
  attachedContainers.filter((writer) => writer.writes && isUp(writer));
