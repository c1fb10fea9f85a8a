import { RewindError, type ForkInfo, type Params, type ResetResult } from '../../protocol';
import type { Operation } from '../context/operation';
import type { Access } from '../engines/capabilities/forking';
import type { Objection } from '../engines/engine';
import { choose } from '../servers/choose';
import { CopyGroup } from '../servers/copy-group';
import type { Manifest } from '../store/manifest';
import { newId } from '../store/store';
import type { JobOptions } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import type { ResourceStack } from '../util/resource-stack';
import { findAccessAt, formatUrl } from './access';
import { listen, LOOPBACK, type Address, type AddressRequest } from './address';
import { Forwarder, type ConnectionBudget } from './forwarder';
import { Mark } from './marks';
import { objectToReload, reload } from './reload';
import { ForkServer } from './server';
import { finishSetUp } from './set-up';
import { openSource } from './source';
import type { Template } from './template';
import { ForkTrees, type Source } from './trees';

/** The first queries should not have to share the processor with the start of a spare. */
const FIRST_QUERIES_MS = 100;
/** A client that does not watch its idle connections never closes them. */
const DRAIN_LIMIT_MS = 200;

/** Trees, and the server that runs on them if there is one. */
export interface Instance {
  trees: ForkTrees;
  server?: ForkServer;
}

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
 * into the *active* instance. A reset reloads that in place where the engine allows it. Otherwise
 * the *spare*, a second instance that runs on the snapshot already, becomes the active one, and the
 * other is put back in the background to be the next spare.
 *
 * Whatever changes a fork runs through `exclusively`. The owner calls `start` once, and `end` in any
 * case. Nothing is journalled: if the helper dies, all of it is thrown away.
 */
export class Fork {
  readonly id = newId();
  active: Instance;
  private spare?: Instance;
  private snapshot?: Source;
  /** What a fork that began empty has in place of a snapshot. */
  private origin?: Mark;
  /** Oldest first. */
  private readonly marks: Mark[] = [];
  private access: Access = { scheme: 'tcp' };
  private address?: Address;
  /** Why the fork cannot be reloaded in place. */
  private objection: Promise<Objection> = Promise.resolve(undefined);
  private readonly forwarder: Forwarder;
  private readonly createdAt = new Date().toISOString();
  private queue: Promise<unknown> = Promise.resolve();
  /** The spare's server has been started on the source, and has had no client. */
  private isSpareReady = false;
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
    this.forwarder = new Forwarder(() => this.server.dial(), connections);
    this.active = { trees: new ForkTrees(template) };
  }

  get name(): string {
    return this.template.name;
  }

  get server(): ForkServer {
    if (!this.active.server) throw forkEnded(this.name);
    return this.active.server;
  }

  /** What a reset goes back to. */
  private get source(): Source | undefined {
    return (this.marks.at(-1) ?? this.origin)?.source ?? this.snapshot;
  }

  /** Whether any client has used it since its start, or its last reset or mark. */
  get isUsed(): boolean {
    return this.forwarder.isUsed;
  }

  get info(): ForkInfo {
    const { id, name, manifest, createdAt, terms, template } = this;
    const port = this.address?.port ?? 0;
    return {
      ...{ id, name, url: formatUrl(this.access, LOOPBACK, port), host: LOOPBACK, port },
      owner: template.parent.owner,
      parent: template.parent.container,
      container: this.active.server?.database.container.name ?? '',
      engine: template.parent.database.engine.name,
      snapshot: manifest && { id: manifest.id, name: manifest.name, createdAt: manifest.createdAt },
      createdAt,
      expiresAt: terms.expiresAt?.toISOString(),
      leased: terms.leased,
    };
  }

  /** Returns when it answers. It begins with the first mark of `like`, if that has one. */
  async start(
    operation: Operation,
    request: AddressRequest & { spare?: boolean },
    like?: Fork,
  ): Promise<void> {
    const { template, manifest, resources, active, forwarder } = this;
    this.origin = (like?.marks[0] ?? like?.origin)?.share();
    await active.trees.create();
    const publish = async (): Promise<void> => {
      // The lock of the first trees is held for as long as the fork lives.
      const identity = { fork: this.name, lock: active.trees.treeSet.id };
      this.address = await listen(template.context, forwarder.server, identity, request);
      void this.address.lost?.then(this.onLost);
    };
    const run = async (): Promise<void> => {
      this.snapshot =
        manifest && (await openSource(template, manifest, active.trees, { operation, resources }));
      operation.enter('copying');
      const filled = this.source
        ? active.trees.fill(this.source, operation.job(this.source.bytes))
        : active.trees.prepareEmpty();
      await this.launch(
        active,
        filled.then(() => operation.enter('starting')),
        operation.signal,
      );
    };
    await mapSettled([publish, run], (step) => step());
    if (!this.source) await finishSetUp(template, this.server, active.trees, operation);
    const { database, port } = this.server;
    this.access = await findAccessAt(database, { address: LOOPBACK, port }, () =>
      this.server.dial(),
    );
    if (this.access.problem)
      operation.warn(`The fork’s URL may not work as it stands: ${this.access.problem}.`);
    forwarder.open();
    if (this.terms.builds) return;
    this.objection = objectToReload(this.server, active.trees).catch(String);
    void this.objection.then(
      (objection) => objection && request.spare !== false && this.prepareSpare(),
    );
  }

  reset(
    operation: Operation,
    { ifUsed, keep }: Pick<Params<'resetFork'>, 'ifUsed' | 'keep'>,
  ): Promise<Pick<ResetResult, 'strategy' | 'reason'>> {
    return this.exclusively(async () => {
      if (keep !== undefined && keep < this.marks.length) {
        await this.dropMarks(keep);
        this.forwarder.isUsed = true;
      }
      const { source, forwarder } = this;
      if (!source || this.terms.builds)
        throw new RewindError(
          'invalidRequest',
          `The fork ${this.name} is building a snapshot, and cannot be reset.`,
          'Let it finish, or delete it.',
        );
      if (ifUsed && !forwarder.isUsed) return { strategy: 'none' };
      const standing = await this.objection;
      operation.commitPoint();
      // A reload takes long enough for clients to notice that they were cut off. A handover does not.
      if (standing) await forwarder.drain(DRAIN_LIMIT_MS);
      forwarder.hold();
      forwarder.isUsed = false;
      const outcome = await this.orLost(this.putBack(operation, source, standing));
      forwarder.open();
      return outcome;
    });
  }

  private async putBack(
    operation: Operation,
    source: Source,
    standing: Objection,
  ): Promise<Pick<ResetResult, 'strategy' | 'reason'>> {
    const { server, active, access, template } = this;
    const reloadObjection =
      standing ??
      (await reload(template, operation, server, active.trees, source, access).catch(String));
    const { method, reason } = choose({ canReload: true, reloadObjection }, 'replace');
    if (method === 'reload') return { strategy: 'reload' };
    operation.enter('starting');
    const strategy = (await this.takeSpare()) ? 'spare' : 'restart';
    if (strategy === 'restart') await this.renew(this.active, source);
    if (standing) this.prepareSpare();
    return { strategy, reason: template.parent.database.engine.reloader && reason };
  }

  /** Adds a mark after the first `keep`. `group` holds this fork still. */
  async mark(group: CopyGroup, keep = this.marks.length): Promise<void> {
    // Cleared before the copy, so that what is sent during the copy counts as use.
    this.forwarder.isUsed = false;
    const { active, template, source, snapshot } = this;
    const mark = await Mark.of(active.trees, template, group, [source, snapshot]).catch(
      (error: unknown) => {
        this.forwarder.isUsed = true;
        throw error;
      },
    );
    await this.dropMarks(keep);
    this.marks.push(mark);
    if (await this.objection) this.prepareSpare();
  }

  async keepAsSource(group: CopyGroup): Promise<void> {
    await this.mark(group);
    this.origin = this.marks.pop();
  }

  /** Shuts the server down cleanly. Clients wait until `startServer`. */
  async stopServer(): Promise<void> {
    this.forwarder.hold();
    await this.orLost(this.server.shutDown());
    await (
      await this.retire(this.active)
    ).removed;
  }

  /** A fork that was only there to build a snapshot has done its work, and stays down. */
  async startServer(): Promise<void> {
    if (this.terms.builds) return;
    await this.orLost(this.launch(this.active, Promise.resolve()));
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

  /** Once this returns, nothing uses the instance's trees. */
  private async retire(instance: Instance): Promise<{ removed: Promise<void> }> {
    const { server } = instance;
    instance.server = undefined;
    await server?.kill();
    const removed = server?.remove().catch((error: unknown) => this.log(error));
    return { removed: removed ?? Promise.resolve() };
  }

  private async launch(
    instance: Instance,
    filled: Promise<void>,
    signal?: AbortSignal,
  ): Promise<void> {
    const server = await ForkServer.start(this.template, instance.trees, filled, signal);
    instance.server = server;
    // The check waits its turn, because work that is under way may be replacing this very server.
    const check = (): Promise<void> => {
      if (instance.server !== server) return Promise.resolve();
      if (instance === this.active) this.onLost();
      else instance.server = undefined;
      return Promise.resolve();
    };
    void server.ended.then(() => this.exclusively(check)).catch(() => undefined);
  }

  /** Removes the whole fork, after the work that is under way. False if something may be left. */
  async end(): Promise<boolean> {
    this.hasEnded = true;
    this.forwarder.close();
    await this.queue;
    await this.objection;
    await this.template.context.background.cancelAndWait(this.spareKey);
    using _held = this.resources;
    const remove = async (instance: Instance): Promise<void> => {
      const { removed } = await this.retire(instance);
      await instance.trees.remove().finally(() => removed);
    };
    const steps = [
      Promise.resolve(this.address?.release?.()),
      ...[this.active, this.spare].map(async (each) => each && remove(each)),
      ...[this.origin, ...this.marks].map(async (each) => each?.release()),
    ];
    for (const outcome of await Promise.allSettled(steps))
      if (outcome.status === 'rejected') this.log(outcome.reason);
    return !this.hasLeftovers;
  }

  private get spareKey(): string {
    return `spare:${this.id}`;
  }

  /** The source is about to change, so a spare that runs on the present one is of no more use. */
  private async dropMarks(keep: number): Promise<void> {
    await this.template.context.background.cancelAndWait(this.spareKey);
    this.isSpareReady = false;
    for (const mark of this.marks.splice(keep))
      await mark.release().catch((error: unknown) => this.log(error));
  }

  /** Puts an instance back to the snapshot, with a new server. */
  private async renew(instance: Instance, source: Source, job?: JobOptions): Promise<void> {
    const { removed } = await this.retire(instance);
    await this.launch(instance, instance.trees.fill(source, job), job?.signal).finally(
      () => removed,
    );
  }

  private prepareSpare(): void {
    const { source, template } = this;
    if (!source || this.hasEnded) return;
    const prepare = async (job: JobOptions): Promise<void> => {
      try {
        if (!this.spare) await (this.spare = { trees: new ForkTrees(template) }).trees.create();
        await this.renew(this.spare, source, job);
        this.isSpareReady = true;
      } catch (error) {
        // Half-made trees are of no use, and may be what filled the disk.
        if (this.spare && !this.spare.trees.isFilled) {
          await this.spare.trees.remove();
          this.spare = undefined;
        }
        throw error;
      }
    };
    template.context.background.start(this.spareKey, prepare, {
      goal: 'spare',
      delayMs: FIRST_QUERIES_MS,
    });
  }

  /** Makes the spare active, after waiting for one that is starting. `prepareSpare` has to follow. */
  private async takeSpare(): Promise<boolean> {
    await this.template.context.background.cancelAndWait(this.spareKey, 'spare');
    if (!this.spare?.server || !this.isSpareReady) return false;
    this.isSpareReady = false;
    [this.active, this.spare] = [this.spare, this.active];
    return true;
  }

  private log(error: unknown): void {
    this.hasLeftovers = true;
    this.template.context.log(`Part of the fork ${this.id} could not be removed`, error);
  }
}
