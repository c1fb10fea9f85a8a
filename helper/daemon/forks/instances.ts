// The servers of one fork, and resetting their files.
import { freemem } from 'node:os';
import type { ResetResult } from '../../protocol';
import { Operation } from '../context/operation';
import type { Access } from '../engines/capabilities/forking';
import type { Objection } from '../engines/engine';
import type { JobOptions } from '../store/trees';
import { objectToReload, reload } from './reload';
import { ForkServer } from './server';
import type { Template } from './template';
import { ForkTrees, type Source } from './trees';

/** The first queries should not have to share the processor with the start of a spare. */
const FIRST_QUERIES_MS = 100;
/** A server that can be reloaded does without a spare unless this much memory is free. */
const FREE_BYTES_FOR_A_SPARE = 2 * 2 ** 30;

/** Trees, and the server that runs on them if there is one. */
export interface Instance {
  trees: ForkTrees;
  server?: ForkServer;
}

export interface Owner {
  id: string;
  access(): Access;
  /** Runs `work` when nothing else is changing the fork. */
  exclusively(work: () => Promise<void>): Promise<void>;
  /** The active server has ended by itself. */
  onLost(): void;
  log(error: unknown): void;
}

/**
 * Clients reach the *active* instance. A reset of the files reloads that in place where the engine
 * allows it, and otherwise restarts it. Since more such resets tend to follow, it then starts a
 * *spare*: a second instance, which takes over at the next one while the other is put back.
 */
export class Instances {
  active: Instance;
  /** Why the servers cannot be reloaded in place. */
  objection: Promise<Objection> = Promise.resolve(undefined);
  private spare?: Instance;
  /** What the spare is being put on. It has had no client since it became ready. */
  private spareGoal?: { source: Source; isReady: boolean };

  constructor(
    private readonly template: Template,
    private readonly owner: Owner,
  ) {
    this.active = { trees: new ForkTrees(template) };
  }

  /** Starts the active server, once its trees are `filled`. */
  start(filled: Promise<void>, signal?: AbortSignal): Promise<void> {
    return this.launch(this.active, filled, signal);
  }

  async stop(): Promise<void> {
    await (
      await this.retire(this.active)
    ).removed;
  }

  checkReload(server: ForkServer): void {
    this.objection = objectToReload(server, this.active.trees).catch(String);
  }

  /** `isRepeated` says that the reset before this one was of the files too. */
  async reset(
    operation: Operation,
    source: Source,
    isRepeated: boolean,
  ): Promise<Pick<ResetResult, 'strategy' | 'reason'>> {
    const standing = await this.objection;
    // A reload is quicker than the rest of a container's start.
    const isWorthWaiting = standing !== undefined || this.spare?.server !== undefined;
    const hasSpare = isWorthWaiting && (await this.takeSpare(source));
    const objection = hasSpare ? standing : await this.putBack(this.active, source, operation);
    if (standing || hasSpare || (isRepeated && freemem() > FREE_BYTES_FOR_A_SPARE))
      this.prepareSpare(source, standing !== undefined);
    return {
      strategy: hasSpare ? 'spare' : objection ? 'restart' : 'reload',
      reason: this.template.parent.database.engine.reloader && objection,
    };
  }

  /** Before a source is given up. */
  async forget(source: Source): Promise<void> {
    if (this.spareGoal?.source !== source) return;
    this.spareGoal = undefined;
    await this.template.context.background.cancelAndWait(this.spareKey);
  }

  async remove(): Promise<void> {
    await this.objection;
    await this.template.context.background.cancelAndWait(this.spareKey);
    const removals = [this.active, this.spare].map(async (instance) => {
      if (!instance) return;
      const { removed } = await this.retire(instance);
      await instance.trees.remove().finally(() => removed);
    });
    await Promise.all(
      removals.map((each) => each.catch((error: unknown) => this.owner.log(error))),
    );
  }

  private get spareKey(): string {
    return `spare:${this.owner.id}`;
  }

  /** Gives the reason, if it took a new server. */
  private async putBack(
    instance: Instance,
    source: Source,
    operation: Operation,
    job?: JobOptions,
  ): Promise<Objection> {
    const { template, owner } = this;
    const { server, trees } = instance;
    const objection =
      (await this.objection) ??
      (server
        ? await reload(template, operation, server, trees, source, owner.access()).catch(String)
        : 'it had no server');
    if (objection === undefined) return undefined;
    operation.enter('starting');
    const { removed } = await this.retire(instance);
    await this.launch(instance, trees.fill(source, job), job?.signal).finally(() => removed);
    return objection;
  }

  /** Once this returns, nothing uses the instance's trees. */
  private async retire(instance: Instance): Promise<{ removed: Promise<void> }> {
    const { server } = instance;
    instance.server = undefined;
    await server?.kill();
    const removed = server?.remove().catch((error: unknown) => this.owner.log(error));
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
      if (instance === this.active) this.owner.onLost();
      else instance.server = undefined;
      return Promise.resolve();
    };
    void server.ended.then(() => this.owner.exclusively(check)).catch(() => undefined);
  }

  private prepareSpare(source: Source, isCostly: boolean): void {
    const { template } = this;
    if (this.spareGoal?.source === source) return;
    const goal = { source, isReady: false };
    this.spareGoal = goal;
    const prepare = async (job: JobOptions): Promise<void> => {
      try {
        if (!this.spare) await (this.spare = { trees: new ForkTrees(template) }).trees.create();
        await this.putBack(this.spare, source, new Operation(), job);
        goal.isReady = true;
        // The first login after a reload fills caches for all that follow.
        if (!isCostly && job.isBackground?.()) await this.spare.server?.logIn();
      } catch (error) {
        if (this.spareGoal === goal) this.spareGoal = undefined;
        // Half-made trees are of no use, and may be what filled the disk.
        if (this.spare && !this.spare.trees.isFilled) {
          await this.spare.trees.remove();
          this.spare = undefined;
        }
        throw error;
      }
    };
    const delayMs = isCostly ? FIRST_QUERIES_MS : 0;
    template.context.background.start(this.spareKey, prepare, { goal: 'spare', delayMs });
  }

  /** Makes the spare active, after waiting for one that is being put on `source`. */
  private async takeSpare(source: Source): Promise<boolean> {
    const goal = this.spareGoal;
    if (goal?.source !== source) return false;
    await this.template.context.background.cancelAndWait(this.spareKey, 'spare');
    this.spareGoal = undefined;
    if (!this.spare?.server || !goal.isReady) return false;
    [this.active, this.spare] = [this.spare, this.active];
    return true;
  }
}
