import { RewindError, type ForkInfo, type Params, type ResetResult } from '../../protocol';
import type { Operation } from '../context/operation';
import type { Access } from '../engines/capabilities/forking';
import { UPKEEP, type Changes } from '../engines/capabilities/tracking';
import { CopyGroup } from '../servers/copy-group';
import type { Manifest } from '../store/manifest';
import { newId } from '../store/store';
import { mapSettled } from '../util/map-settled';
import type { ResourceStack } from '../util/resource-stack';
import { findAccessAt, formatUrl } from './access';
import { listen, LOOPBACK, type Address, type AddressRequest } from './address';
import { Forwarder, type ConnectionBudget } from './forwarder';
import { Instances } from './instances';
import { Mark } from './marks';
import { combine, isChanged, NO_CHANGES, WrittenRows } from './rows';
import type { ForkServer } from './server';
import { finishSetUp } from './set-up';
import { openSource } from './source';
import type { Template } from './template';
import type { ForkTrees, Source } from './trees';

/** A client that does not watch its idle connections never closes them. */
const DRAIN_LIMIT_MS = 200;
/** Nor should it hold a reset up for longer than a reload in place would take. */
const RELOAD_MS = 20;

type Outcome = Pick<ResetResult, 'strategy' | 'reason' | 'interrupted'>;

export interface ForkOptions {
  leased: boolean;
  expiresAt?: Date;
  /** For a fork in which `prepare` builds a snapshot: what that will record. */
  builds?: { name: string; inputs: string; force: boolean };
}

export const forkEnded = (name: string): RewindError =>
  new RewindError(
    'forkNotFound',
    `The fork ${name} has ended.`,
    'A fork ends with its lease, its time limit, its server, the helper or Docker. Make a new one.',
  );

/**
 * A disposable running copy of a snapshot.
 *
 * Its server has no network. The helper listens at the fork's address, and forwards each connection
 * into it. A reset puts back the rows that were written where that is known to be enough, and
 * otherwise the files.
 *
 * Whatever changes a fork runs through `exclusively`. The owner calls `start` once, and `end` in any
 * case. Nothing is journalled: if the helper dies, all of it is thrown away.
 */
export class Fork {
  readonly id = newId();
  private readonly instances: Instances;
  private readonly rows = new WrittenRows();
  private snapshot?: Source;
  /** What a fork that began empty has in place of a snapshot. */
  private origin?: Mark;
  /** Oldest first, each with how it differs from the one before. */
  private readonly marks: { mark: Mark; changes: Changes }[] = [];
  /** What the next reset has to take back besides what the server's tracker sees. */
  private carried = NO_CHANGES;
  private wereFilesReset = false;
  private access: Access = { scheme: 'tcp' };
  private address?: Address;
  private readonly forwarder: Forwarder;
  private readonly createdAt = new Date().toISOString();
  private queue: Promise<unknown> = Promise.resolve();
  private hasEnded = false;
  private hasLeftovers = false;

  constructor(
    readonly template: Template,
    readonly manifest: Manifest | undefined,
    readonly terms: ForkOptions,
    /** The locks and open files that the fork holds until it ends. */
    private readonly resources: ResourceStack,
    /** Called when it can no longer serve. */
    private readonly onLost: () => void,
    connections: ConnectionBudget,
  ) {
    const { isHeartbeat } = template.parent.database.engine.forking ?? {};
    this.forwarder = new Forwarder(() => this.server.dial(), connections, isHeartbeat);
    this.instances = new Instances(template, {
      id: this.id,
      access: () => this.access,
      exclusively: (work) => this.exclusively(work),
      log: (error) => this.log(error),
      onLost,
    });
  }

  get name(): string {
    return this.template.name;
  }

  get server(): ForkServer {
    const { server } = this.instances.active;
    if (!server) throw forkEnded(this.name);
    return server;
  }

  get trees(): ForkTrees {
    return this.instances.active.trees;
  }

  /** What a reset goes back to. */
  private get source(): Source | undefined {
    return (this.marks.at(-1)?.mark ?? this.origin)?.source ?? this.snapshot;
  }

  get info(): ForkInfo {
    const { id, name, manifest, createdAt, terms, template } = this;
    const port = this.address?.port ?? 0;
    return {
      ...{ id, name, url: formatUrl(this.access, LOOPBACK, port), host: LOOPBACK, port },
      owner: template.parent.owner,
      parent: template.parent.container,
      container: this.instances.active.server?.database.container.name ?? '',
      engine: template.parent.database.engine.name,
      snapshot: manifest && { id: manifest.id, name: manifest.name, createdAt: manifest.createdAt },
      createdAt,
      expiresAt: terms.expiresAt?.toISOString(),
      leased: terms.leased,
    };
  }

  /** Returns when it answers. It begins with the first mark of `like`, if that has one. */
  async start(operation: Operation, request: AddressRequest, like?: Fork): Promise<void> {
    const { template, manifest, resources, trees, forwarder, instances } = this;
    this.origin = (like?.marks[0]?.mark ?? like?.origin)?.share();
    await trees.create();
    const publish = async (): Promise<void> => {
      // The lock of the first trees is held for as long as the fork lives.
      const identity = { fork: this.name, lock: trees.treeSet.id };
      this.address = await listen(template.context, forwarder.server, identity, request);
      void this.address.lost?.then(this.onLost);
    };
    const run = async (): Promise<void> => {
      this.snapshot =
        manifest && (await openSource(template, manifest, trees, { operation, resources }));
      operation.enter('copying');
      const filled = this.source
        ? trees.fill(this.source, operation.job(this.source.bytes))
        : trees.prepareEmpty();
      await instances.start(
        filled.then(() => operation.enter('starting')),
        operation.signal,
      );
    };
    await mapSettled([publish, run], (step) => step());
    const { server, source } = this;
    if (!source) await finishSetUp(template, server, trees, operation);
    const { database, port } = server;
    this.access = await findAccessAt(database, { address: LOOPBACK, port }, () => server.dial());
    if (this.access.problem)
      operation.warn(`The fork’s URL may not work as it stands: ${this.access.problem}.`);
    if (!this.terms.builds) {
      if (source) await this.rows.track(server, trees, source);
      instances.checkReload(server);
    }
    forwarder.open();
  }

  reset(
    operation: Operation,
    { ifUsed, keep, endSessions }: Pick<Params<'resetFork'>, 'ifUsed' | 'keep' | 'endSessions'>,
  ): Promise<Outcome> {
    return this.exclusively(async () => {
      if (keep !== undefined && keep < this.marks.length) {
        this.carried = combine(await this.dropMarks(keep), this.carried);
        this.forwarder.isUsed = true;
      }
      const { source, forwarder } = this;
      if (!source || this.terms.builds)
        throw new RewindError(
          'invalidRequest',
          `The fork ${this.name} is building a snapshot, and cannot be reset.`,
          'Let it finish, or delete it.',
        );
      if (ifUsed && !forwarder.isUsed) return { strategy: 'none', interrupted: false };
      operation.commitPoint();
      const isBusy = forwarder.pause() || endSessions === true;
      forwarder.isUsed = false;
      const outcome = await this.orLost(this.putBack(operation, source, isBusy));
      this.carried = NO_CHANGES;
      this.wereFilesReset = outcome.strategy !== 'none' && outcome.strategy !== 'rows';
      forwarder.open();
      return outcome;
    });
  }

  private async putBack(operation: Operation, source: Source, isBusy: boolean): Promise<Outcome> {
    const { rows, forwarder, instances, carried } = this;
    const drainLimitMs = (await instances.objection) ? DRAIN_LIMIT_MS : RELOAD_MS;
    let changes = carried.objection ? carried : combine(carried, await this.look());
    const interrupted = !changes.objection && (isBusy || changes.isBusy);
    if (interrupted) {
      await forwarder.drain(drainLimitMs);
      changes = combine(carried, await rows.endSessions());
    }
    if (!isChanged(changes)) return { strategy: 'none', interrupted };
    const objection = changes.objection ?? (await rows.putBack(changes.written, source));
    if (objection === undefined) return { strategy: 'rows', interrupted };

    rows.stop(objection);
    const [, { strategy, reason }] = await Promise.all([
      forwarder.drain(drainLimitMs),
      instances.reset(operation, source, this.wereFilesReset),
    ]);
    await rows.track(this.server, this.trees, source);
    const reasons = [...new Set([objection, reason])].filter((each) => each && each !== UPKEEP);
    return { strategy, reason: reasons.join(', and ') || undefined, interrupted: true };
  }

  private async look(): Promise<Changes> {
    // What rules out a reload, such as a module with a memory of its own, rules this out all the more.
    const objection =
      this.server.database.engine.forking?.inPlace && (await this.instances.objection);
    return objection ? { ...NO_CHANGES, objection } : this.rows.look();
  }

  /** Adds a mark after the first `keep`, unless nothing has changed. `group` holds this fork still. */
  async markIfChanged(group: CopyGroup, keep = this.marks.length): Promise<boolean> {
    const { forwarder } = this;
    if (!forwarder.isUsed) return false;
    const isAwaited = forwarder.pause();
    try {
      const changes = await this.look();
      if (!isChanged(changes)) return false;
      await this.mark(group, keep, { ...changes, isBusy: isAwaited || changes.isBusy });
      return true;
    } finally {
      forwarder.open();
    }
  }

  async keepAsSource(group: CopyGroup): Promise<void> {
    await this.mark(group, 0, { ...NO_CHANGES, objection: 'it began empty' });
    this.origin = this.marks.pop()?.mark;
    this.carried = NO_CHANGES;
  }

  private async mark(group: CopyGroup, keep: number, changes: Changes): Promise<void> {
    const { forwarder, rows, server, source: earlier } = this;
    const { objection, written, isBusy } = changes;
    // A flush may have to wait for such a session. What that has begun is not part of the mark.
    if (isBusy) forwarder.open();
    // Cleared before the copy, so that what is sent during the copy counts as use.
    forwarder.isUsed = false;
    rows.stop('it was in use when its data was marked');
    const mark = await Mark.of(this.trees, this.template, group, [
      this.source,
      this.snapshot,
    ]).catch((error: unknown) => {
      forwarder.isUsed = true;
      throw error;
    });
    this.marks.push({ mark, changes: combine(await this.dropMarks(keep), changes) });
    // Sessions may have temporary tables by now, which no reset keeps.
    this.carried = { ...NO_CHANGES, isBusy: this.carried.isBusy || objection !== undefined };
    if (isBusy || this.server !== server) return;
    const base = earlier && objection === undefined ? { source: earlier, written } : undefined;
    await rows.track(server, this.trees, mark.source, base);
  }

  /** Gives what those had changed. */
  private async dropMarks(keep: number): Promise<Changes> {
    const dropped = this.marks.splice(keep);
    for (const { mark } of dropped) {
      await this.instances.forget(mark.source);
      await mark.release().catch((error: unknown) => this.log(error));
    }
    return dropped.map(({ changes }) => changes).reduce(combine, NO_CHANGES);
  }

  /** Shuts the server down cleanly. Clients wait until `startServer`. */
  async stopServer(): Promise<void> {
    this.forwarder.hold();
    this.rows.stop('its server was restarted for a copy of its data');
    await this.orLost(this.server.shutDown());
    await this.instances.stop();
  }

  /** A fork that was only there to build a snapshot has done its work, and stays down. */
  async startServer(): Promise<void> {
    if (this.terms.builds) return;
    await this.orLost(this.instances.start(Promise.resolve()));
    this.forwarder.open();
  }

  /** Runs `work` after all earlier work, and never after the fork has ended. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(() =>
      this.hasEnded ? Promise.reject(forkEnded(this.name)) : work(),
    );
    this.queue = result.catch(() => undefined);
    return result;
  }

  /** The fork cannot go on if `work` fails. */
  private orLost<T>(work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      this.onLost();
      throw error;
    });
  }

  /** Removes the whole fork, after the work that is under way. False if something may be left. */
  async end(): Promise<boolean> {
    this.hasEnded = true;
    this.forwarder.close();
    await this.queue;
    this.rows.stop('it has ended');
    using _held = this.resources;
    const marks = [this.origin, ...this.marks.map(({ mark }) => mark)];
    const steps = [
      Promise.resolve(this.address?.release?.()),
      // The spare may still be reading a mark.
      this.instances.remove().then(() => mapSettled(marks, async (each) => each?.release())),
    ];
    for (const outcome of await Promise.allSettled(steps))
      if (outcome.status === 'rejected') this.log(outcome.reason);
    return !this.hasLeftovers;
  }

  private log(error: unknown): void {
    this.hasLeftovers = true;
    this.template.context.log(`Part of the fork ${this.id} could not be removed`, error);
  }
}
