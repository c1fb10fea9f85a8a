// A fork that only the helper talks to, and that lasts for one operation. It has no address.
import { RewindError } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import type { Target } from '../discovery/plan';
import type { RunningDatabase } from '../engines/engine';
import { Directory } from '../store/directory';
import type { Store } from '../store/store';
import { measureTree } from '../store/trees';
import { lockForCopy } from '../transactions/live-copy';
import { mapSettled } from '../util/map-settled';
import { ResourceStack } from '../util/resource-stack';
import type { Parent } from './parent';
import { ForkServer, outOfReach } from './server';
import { openSource } from './source';
import { makeTemplate, type Template } from './template';
import { ForkTrees, type Source } from './trees';

/** Without reflinks, a copy takes as long as its data is large. */
const MOST_COPIED_BYTES = 2e9;

const lacksReflinks = ({ mounts }: Target): boolean => mounts.some(({ reflinks }) => !reflinks);

export function requireCopyable(target: Target, bytes: number): void {
  if (bytes > MOST_COPIED_BYTES && lacksReflinks(target))
    throw new RewindError(
      'noReflink',
      'Its filesystem has no reflinks, and the data is too large to copy.',
      '"db-rewind doctor" says how to get reflinks.',
    );
}

/** Call one of the `copy…` methods first, and then `start`. */
export class ScratchFork implements AsyncDisposable {
  private readonly resources = new ResourceStack();
  private copy?: { template: Template; trees: ForkTrees };
  private server?: ForkServer;

  constructor(
    private readonly context: Context,
    private readonly store: Store,
    private readonly operation: Operation,
    /** The last word in the name of the fork's container. */
    private readonly purpose = 'compare',
  ) {}

  async copySnapshot(parent: Required<Parent>): Promise<void> {
    const { operation, resources } = this;
    const { template, trees } = await this.makeTrees(parent);
    const source = await openSource(template, parent.manifest, trees, { operation, resources });
    operation.enter('copying');
    await trees.fill(source, operation.job(source.bytes));
  }

  /** For trees that no manifest refers to yet, and that the caller keeps as they are. */
  async copyTrees(parent: Required<Parent>, source: Source): Promise<void> {
    const { trees } = await this.makeTrees(parent, false);
    this.operation.enter('copying');
    await trees.fill(source, this.operation.job(source.bytes));
  }

  /** As a snapshot is taken, but nothing is ever stopped for it. True if that gave a crash image. */
  async copyLive(selector: { container: string; folder?: string }): Promise<boolean> {
    const { context, store, operation } = this;
    using live = await lockForCopy({ context, store, operation }, selector);
    const { target } = live;
    using opened = new ResourceStack();
    const sources: Directory[] = [];
    for (const { hostPath } of target.mounts)
      sources.push(opened.add(await Directory.open(hostPath)));
    const sizes = await mapSettled(lacksReflinks(target) ? sources : [], (each) =>
      measureTree(each),
    );
    requireCopyable(
      target,
      sizes.reduce((sum, { allocatedBytes }) => sum + allocatedBytes, 0),
    );
    const { trees } = await this.makeTrees({ target });
    return await live.complete(sources, await trees.startCopies(sources), 'comparison');
  }

  async start(): Promise<RunningDatabase> {
    if (!this.copy) throw new Error('A scratch fork has no data to start on');
    const { template, trees } = this.copy;
    this.server = await ForkServer.start(template, trees, Promise.resolve(), this.operation.signal);
    const { database } = this.server;
    if (!database.server) throw outOfReach();
    return { ...database, server: database.server };
  }

  /** Kills the server, which ends any query that is running. */
  async kill(): Promise<void> {
    await this.server?.kill();
  }

  /** What cannot be removed now counts as abandoned once its lock is free. */
  async [Symbol.asyncDispose](): Promise<void> {
    using _held = this.resources;
    const log = (error: unknown): void =>
      this.context.log('Part of a scratch fork could not be removed', error);
    await this.kill().catch(log);
    await Promise.all([this.server?.remove().catch(log), this.copy?.trees.remove().catch(log)]);
  }

  private async makeTrees(
    parent: Parent,
    reuses?: boolean,
  ): Promise<{ template: Template; trees: ForkTrees }> {
    const { context, store } = this;
    const name = `${parent.target.container.slice(0, 50)}-${this.purpose}`;
    const [template] = await Promise.all([
      makeTemplate({ context, store, name }, parent),
      context.watchdog.ensure(),
    ]);
    this.copy = { template, trees: new ForkTrees(template, reuses) };
    await this.copy.trees.create();
    return this.copy;
  }
}
