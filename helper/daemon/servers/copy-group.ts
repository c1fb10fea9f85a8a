// Holding servers still for a copy. Their memory is flushed first, so that a freeze loses nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError, type Params } from '../../protocol';
import { Context } from '../context/context';
import { Operation } from '../context/operation';
import type { ExaminedContainer } from '../discovery/examine';
import { mountedServers, type RunningServer } from '../discovery/observe';
import { containerChanged } from '../discovery/plan';
import type { Objection, Undo } from '../engines/engine';
import { generic } from '../engines/generic';
import { Directory } from '../store/directory';
import { changedSince } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import { ServerGroup, type GroupOptions } from './group';
import { awaitHealthy } from './health';
import { Member } from './member';
import { checkReload } from './reload';

/** The clock that stamps files may be this far behind. */
const CLOCK_TICK_MS = 10;

export interface CopyGroupOptions extends GroupOptions {
  mode?: Params<'snapshot'>['mode'];
  /** The ids of the containers that the request names. */
  targets: string[];
  /** What warnings call the copy. Default: "snapshot". */
  noun?: string;
  /** Warn of data that is only in memory, where that would be refused. */
  mayLackMemory?: boolean;
}

export class CopyGroup extends ServerGroup {
  /** The warnings that say what the copy lacks. */
  readonly lacks = new Set<string>();
  /** The servers in each member that has been flushed. */
  private readonly servers = new Map<Member, RunningServer[]>();

  constructor(
    context: Context,
    operation: Operation,
    writers: ExaminedContainer[],
    private readonly request: CopyGroupOptions,
  ) {
    const { mode, targets } = request;
    const members = writers.map((writer) => {
      const { id, state } = writer.container;
      const isStopped = mode === 'stop' && (targets.includes(id) || writer.engine !== generic);
      return new Member(writer, 'copy', {
        requested: isStopped ? 'restart' : mode === 'freeze' ? 'freeze' : undefined,
        freezeObjection: state === 'restarting' && !isStopped ? 'it keeps restarting' : undefined,
      });
    });
    super(context, operation, members, 'copy', request);
  }

  /** Whether a container's files were copied with its server, or another writer, merely frozen. */
  isFrozen(id: string): boolean {
    const own = this.members.filter(({ container }) => container.id === id);
    return (own.length > 0 ? own : this.members).some(({ method }) => method === 'freeze');
  }

  get stopReason(): string | undefined {
    const sentences = this.members.flatMap(
      ({ container: { name }, choice: { method, reason } }) => {
        if (!reason) return [];
        return method === 'reload'
          ? `The server in ${name} was shut down in place because ${reason}.`
          : `${name} was stopped because ${reason}.`;
      },
    );
    return sentences.join(' ') || undefined;
  }

  /** Has each database make its files a complete crash image, or learns that it cannot. */
  async flush(): Promise<void> {
    await mapSettled(this.frozenDatabases, (member) => this.flushOne(member));
  }

  /** Runs `lastPass`, which copies from `sources` and can be repeated, while nothing writes. */
  async copy(sources: Directory[], lastPass: () => Promise<unknown>): Promise<void> {
    const { context, members, request } = this;
    if (members.length > 0 && (await context.watchdog.ensure()))
      for (const member of members) member.maySignal = prefersSignals(member);
    // Data in more than one place must all be of one moment.
    const areSeveral =
      members.filter(({ isDatabase }) => isDatabase).length > 1 || request.targets.length > 1;
    const databases = areSeveral ? this.frozenDatabases : [];
    const last = databases.findLast(({ database }) => database.engine.durability.isPausedLast);
    const undos: Undo[] = [];
    const releaseWrites = (): Promise<unknown> =>
      Promise.allSettled(undos.splice(0).map((undo) => undo()));
    const work = async (): Promise<void> => {
      if (last) await this.flushOne(last);
      do {
        do await this.hold();
        while (await this.foundNewObjection());
      } while (!(await this.ranWithoutWrites(sources, lastPass)));
    };
    try {
      await mapSettled(databases, async (member) => {
        if (member !== last) await this.holdWrites(member, undos);
      });
      await this.during(work, { except: last, meanwhile: releaseWrites });
    } finally {
      await releaseWrites();
    }
  }

  /** Docker resets the health of what it pauses or stops. Call this after the commit: it is slow. */
  async awaitHealthy(): Promise<void> {
    await mapSettled(
      this.members.filter(({ method, hasBeenPaused }) => method === 'restart' || hasBeenPaused),
      ({ container }) => awaitHealthy(this.context.docker, container, this.operation),
    );
  }

  private get frozenDatabases(): Member[] {
    return this.using('freeze').filter(({ isDatabase }) => isDatabase);
  }

  private async flushOne(member: Member): Promise<void> {
    const { context, request } = this;
    await member.thaw(context.docker);
    const servers = await mountedServers(context.docker, member.database);
    this.servers.set(member, servers);
    if (!servers.some(({ engine }) => engine === member.database.engine))
      await this.object(member, 'no running server was found in it');
    await mapSettled(servers, async (server) => {
      const { durability } = server.engine;
      const [objection, ofFiles, inMemory] = await Promise.all([
        durability.flush(server),
        durability.checkFiles?.(server),
        durability.memoryOnly?.(server),
      ]);
      if (inMemory && request.mode !== 'freeze' && !request.mayLackMemory)
        throw new RewindError(
          'wouldLoseData',
          `A snapshot of ${member.container.name} would lack data, because ${inMemory.reason}. None was taken.`,
          `${inMemory.hint} "db-rewind snapshot --mode freeze" takes one without that data.`,
        );
      if (inMemory) this.warnOfLack(member, `lacks data, because ${inMemory.reason}`);
      await this.object(member, ofFiles ?? objection);
    });
  }

  private async holdWrites(member: Member, undos: Undo[]): Promise<void> {
    for (const server of this.servers.get(member) ?? [])
      await this.object(member, await server.engine.durability.holdWrites?.(server, undos));
  }

  /** Takes an engine's objection to a crash image, and finds out whether a reload would do. */
  private async object(member: Member, crashImageObjection: Objection): Promise<void> {
    if (!crashImageObjection) return;
    if (this.request.mode === 'freeze') {
      this.warnOfLack(member, `may lack data, because ${crashImageObjection}`);
      return;
    }
    // A fork's clients have to be cut off without a word from its server, which a reload would send.
    if (member.database.engine.reloader && !this.request.restarter) {
      // A frozen server could not answer the checks.
      await member.thaw(this.context.docker);
      member.learnOfReload(await checkReload(this.context, member.database));
    }
    member.learn({ crashImageObjection });
  }

  private warnOfLack({ container }: Member, lack: string): void {
    const warning = `This ${this.request.noun ?? 'snapshot'} of ${container.name} ${lack}.`;
    this.lacks.add(warning);
    this.operation.warn(warning);
  }

  /** Asks the engines again, now that the files cannot change. True if one more must shut down. */
  private async foundNewObjection(): Promise<boolean> {
    const databases = this.frozenDatabases;
    await mapSettled(databases, async (member) => {
      for (const server of this.servers.get(member) ?? [])
        await this.object(member, await server.engine.durability.checkFiles?.(server));
    });
    return this.frozenDatabases.length < databases.length;
  }

  /**
   * Signals do not keep out a `docker exec`, which can write to plain files. False if anything was
   * written during the pass: those containers then run again, and Docker pauses them the next time.
   */
  private async ranWithoutWrites(
    sources: Directory[],
    pass: () => Promise<unknown>,
  ): Promise<boolean> {
    const exposed = this.members.filter(({ frozen, isDatabase }) => frozen && !isDatabase);
    const since = Date.now();
    if (exposed.length > 0) await sleep(CLOCK_TICK_MS);
    const [outcome] = await Promise.allSettled([pass()]);
    for (const { container, frozen } of this.members)
      if ((await frozen?.isIntact()) === false)
        throw containerChanged(container.name, 'resumed or stopped');
    const watched = exposed.length > 0 ? sources : [];
    if ((await mapSettled(watched, (source) => changedSince(source, since))).includes(true)) {
      await mapSettled(exposed, (member) => member.thaw(this.context.docker));
      for (const member of exposed) member.maySignal = false;
      return false;
    }
    if (outcome.status === 'rejected') throw outcome.reason;
    return true;
  }
}

/**
 * Signals are quicker than Docker's pause, and leave a health check passing. But only the pause
 * keeps out a `docker exec`, which matters where there is no server for it to write through.
 */
const prefersSignals = ({ container, database, isDatabase }: Member): boolean =>
  container.state === 'running' &&
  database.inside?.control !== undefined &&
  (isDatabase || container.healthCheck !== undefined);
