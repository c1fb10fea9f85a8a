// Holding the servers that use some data still, and bringing them back.
import { Context } from '../context/context';
import { Operation } from '../context/operation';
import type { PriorState } from '../store/journal';
import { mapSettled } from '../util/map-settled';
import type { Method, Purpose } from './choose';
import type { Member } from './member';
import { restorePriorStates } from './prior-state';
import { awaitReady, isAnswering } from './readiness';
import { admitOnceStarted, resumeServer, START_HINT_LIMIT_MS } from './reload';
import { Restarts, type RestartOptions } from './restarts';
import { requireServing } from './serving';

export interface GroupOptions extends RestartOptions {
  /** The id of the container that the client runs in. A restart that would end it is refused. */
  caller?: string;
  /** Writes to the journal, before any member is touched, what is about to be done to each. */
  record?: (states: PriorState[]) => Promise<void>;
  /** Called after the work, while Docker still holds the members that it paused or stopped. */
  verify?: (members: Member[]) => Promise<void>;
  /** For a fork, which has no journal, and whose container is replaced instead of started again. */
  restarter?: Record<'stop' | 'start', () => Promise<void>>;
}

/**
 * The running containers that use some data. `during` holds each by the method that `choose` gives
 * it, runs the work, and lets them go. It ends with every server answering, or with an error.
 *
 * After an error, only freezes and preparations for a stop have been undone. The caller's
 * transaction brings back the rest from the journal, as it would after a crash.
 */
export class ServerGroup {
  /** How long writers were kept from writing. */
  heldMs = 0;
  private heldSince?: number;
  private readonly restarts: Restarts;

  constructor(
    protected readonly context: Context,
    protected readonly operation: Operation,
    readonly members: Member[],
    private readonly purpose: Purpose,
    private readonly options: GroupOptions = {},
  ) {
    this.restarts = new Restarts(context, operation, purpose, options);
  }

  using(method: Method): Member[] {
    return this.members.filter((member) => member.method === method);
  }

  /** `except` is left running until the work calls `hold`. `meanwhile` runs while the servers start. */
  async during(
    work: () => Promise<void>,
    { except, meanwhile }: { except?: Member; meanwhile?: () => Promise<unknown> } = {},
  ): Promise<void> {
    let starts: Map<Member, Promise<void>>;
    try {
      await this.hold(except);
      await work();
      starts = await this.release();
    } catch (error) {
      await this.abandon();
      throw error;
    }
    // Recovery waits for the servers itself, since it also covers those that were not held again.
    if (this.purpose === 'recover') return;
    const answers = this.members.map((member) => this.awaitAnswer(member, starts.get(member)));
    await mapSettled([...answers, meanwhile?.()], async (each) => each);
    await this.restarts.mendSideEffects(this.using('restart'));
    const paused = this.members.filter(({ container }) => container.state === 'paused');
    await restorePriorStates(
      this.context.docker,
      paused.map((member) => member.priorState),
    );
  }

  /** Holds every member that is not held yet. One whose method fails is held by the next. */
  protected async hold(except?: Member): Promise<void> {
    const { context, operation, purpose, options } = this;
    const members = this.members.filter((member) => member !== except);
    if (members.length > 0) operation.enter(purpose === 'copy' ? 'freezing' : 'stopping');
    for (let known = -1; known < this.using('restart').length;) {
      operation.signal?.throwIfAborted();
      await this.restarts.check(this.members, options.caller);
      known = this.using('restart').length;
      await mapSettled(this.using('restart'), (member) => this.undoHalt(member));
      await options.record?.(this.members.map((member) => member.priorState));
      await this.restarts.prepare(this.using('restart'));

      this.heldSince ??= performance.now();
      const reloading = members.filter(({ method }) => method === 'reload');
      await mapSettled(members, async (member) => {
        if (member.method === 'reload') await member.halt(operation);
        // A halted server's container is frozen too, for whatever else runs in it.
        if (purpose === 'copy' && member.method !== 'restart')
          await member.freeze(context.docker, operation);
      });
      // The journal gives up all of a restore's exchanges in place together.
      const failed = reloading.find(({ method }) => method !== 'reload')?.container.name;
      if (failed && purpose === 'replace')
        for (const member of this.using('reload'))
          member.learnOfReload(`it is restored together with ${failed}`);
    }
    await this.restarts.stop(this.using('restart'), options.restarter?.stop);
  }

  /** For a member that is to be restarted after all, and has to answer before it can be stopped. */
  private async undoHalt(member: Member): Promise<void> {
    if (member.frozen ?? member.isHalted) await member.thaw(this.context.docker);
    if (!member.server || !member.isHalted) return;
    member.isHalted = false;
    await resumeServer(member.server);
    await admitOnceStarted(member.server);
    await awaitReady(this.context, member.database, this.options);
  }

  /** Gives, for each reloaded member, the promise that its server takes logins. */
  private async release(): Promise<Map<Member, Promise<void>>> {
    const { operation, members, options } = this;
    const starts = new Map<Member, Promise<void>>();
    const letRun = async (member: Member): Promise<void> => {
      await member.thaw(this.context.docker);
      const { server } = member;
      if (!server || !member.isHalted) return;
      member.isHalted = false;
      const { likelyStarted } = await resumeServer(server, START_HINT_LIMIT_MS);
      starts.set(
        member,
        likelyStarted.then(() => admitOnceStarted(server)),
      );
    };
    const measure = (): void => {
      if (members.length > 0) this.heldMs = performance.now() - (this.heldSince ?? 0);
    };
    if (members.some(({ method }) => method !== 'freeze')) operation.enter('restarting');
    const free = members.filter(({ method, isPaused }) => method !== 'restart' && !isPaused);
    await mapSettled(free, letRun);
    measure();
    await options.verify?.(members);
    if (free.length === members.length) return starts;
    await this.restarts.start(this.using('restart'), options.restarter?.start);
    await mapSettled(this.pausedByRewind, letRun);
    measure();
    return starts;
  }

  private get pausedByRewind(): Member[] {
    return this.members.filter(
      ({ isPaused, container }) => isPaused && container.state !== 'paused',
    );
  }

  private async abandon(): Promise<void> {
    const frozen = this.members.filter((each) => each.frozen ?? each.hasBeenPaused);
    await Promise.allSettled(frozen.map((member) => member.thaw(this.context.docker)));
    await this.restarts.undoPreparations();
    if (this.members.some(({ isStopped }) => isStopped)) await this.options.restarter?.start();
  }

  private async awaitAnswer(member: Member, started?: Promise<void>): Promise<void> {
    const { context, operation, options } = this;
    if (member.method === 'freeze' || options.restarter) return;
    operation.enter('answering');
    await started;
    if (this.purpose !== 'copy') {
      if (!member.isDatabase && !member.isTarget) return;
      const since = this.restarts.startedAt;
      member.readiness = await requireServing(context, operation, member, since, options.limitMs);
    } else if (!isAnswering(await awaitReady(context, member.database)))
      operation.warn(`${member.container.name} is not answering after its restart.`);
  }
}
