// The data of one of a fork's servers.
import { dirname, join } from 'node:path';
import { trimKeptTrees } from '../catalog/kept-trees';
import { ranOutOfSpace, requireRoom, RESERVE_BYTES, sumNeeds } from '../catalog/space';
import { emptyTrashLater } from '../catalog/trash';
import { MountedFiles } from '../discovery/mounted-files';
import { applyConversions } from '../discovery/reconcile';
import { removeInternal } from '../docker/containers';
import { listForkContainers } from '../docker/fork-containers';
import { listThrowaways } from '../docker/throwaway';
import type { Conversion } from '../engines/engine';
import { isStandbyOff } from '../jobs/standby/refill';
import { Directory, errnoOf, isDiskFull } from '../store/directory';
import {
  keepForkTrees,
  referenceForkTrees,
  removeForkTrees,
  takeKeptTrees,
  type KeptFor,
  type LoggedTree,
} from '../store/fork-trees';
import { acquireLocks, lockKey } from '../store/locks';
import { newId } from '../store/store';
import { createTree, MAIN_ROOT, openHolder, openTree, type TreeSet } from '../store/tree-set';
import {
  CopyLog,
  measureTree,
  startCopy,
  type Copy,
  type CopyOptions,
  type JobOptions,
} from '../store/trees';
import { mapSettled } from '../util/map-settled';
import { ResourceStack } from '../util/resource-stack';
import { NO_HOST_PATH } from './in-memory';
import type { Template } from './template';

/** A server writes as soon as it starts, and that must not take the last of the user's disk. */
const WORKING_ROOM_BYTES = 96 * 2 ** 20;

export interface Source {
  /** One tree for each of the template's mounts. Their files do not change while they are held. */
  trees: Directory[];
  /** They are an undo point's, whose files are rewritten once it has expired. */
  mayChange?: boolean;
  conversions: Conversion[];
  bytes: number;
}

/**
 * A fork's trees are never synced. Without reflinks they are kept for the next fork of the database,
 * whose first `fill` puts back what differs, as a reset does.
 */
export class ForkTrees {
  readonly treeSet: TreeSet;
  private readonly trees: LoggedTree[] = [];
  private readonly resources = new ResourceStack();
  private hasRoom = false;
  private isEmpty = true;
  /** They have been filled, and never failed to be. */
  private isWorthKeeping = false;
  /** Whether the trees have ever been a whole copy. */
  isFilled = false;

  /** Unless `reuses` is set, they neither begin as kept trees nor end as such. */
  constructor(
    private readonly template: Template,
    private readonly reuses = true,
  ) {
    const mounts = template.mounts.map(({ snapshotRoot }) => ({ depot: snapshotRoot }));
    this.treeSet = { id: newId(), mounts };
  }

  /** Makes the trees, empty. `remove` has to follow, even if this fails. */
  async create(): Promise<void> {
    const { template, treeSet, resources } = this;
    resources.add(await acquireLocks(template.store, [lockKey.treeSet(treeSet.id)]));
    await referenceForkTrees(template.store, treeSet);
    for (const index of treeSet.mounts.keys()) {
      const tree = resources.add(await createTree(template.store, treeSet, index));
      this.trees.push({ tree, log: new CopyLog() });
    }
  }

  get directories(): Directory[] {
    return this.trees.map(({ tree }) => tree);
  }

  get logs(): CopyLog[] {
    return this.trees.map(({ log }) => log);
  }

  get paths(): string[] {
    return this.trees.map(({ tree }) => tree.path);
  }

  /** The mounts as the fork's container sees them. Only the fork's own trees have a `hostPath`. */
  get files(): MountedFiles {
    return this.filesOf(this.directories);
  }

  /** As it would see other trees in place of these. */
  filesOf(trees: Directory[]): MountedFiles {
    const { parent, mounts } = this.template;
    return new MountedFiles(
      parent.database.container.mounts.map((mount) => {
        const index = mounts.findIndex(({ destination }) => destination === mount.destination);
        // An old snapshot holds the whole of a volume of which the container mounts a part.
        const inside = mounts[index]?.subpath ? '' : (mount.subpath ?? '');
        const tree = trees[index]?.path;
        return { ...mount, hostPath: tree && join(tree, inside) };
      }),
    );
  }

  /** For a new database: gives each empty tree the owner and mode of the parent's folder. */
  async prepareEmpty(): Promise<void> {
    this.isEmpty = false;
    await this.requireRoom();
    for (const [index, { tree }] of this.trees.entries()) {
      const { hostPath = NO_HOST_PATH } = this.template.mounts[index] ?? {};
      using live = hostPath === NO_HOST_PATH ? undefined : await Directory.open(hostPath);
      // A tmpfs is open to all, and an entry point that is not root's could not change its owner.
      const [uid = 0, gid = 0] = this.template.parent.database.container.user
        .split(':')
        .map((id) => Number(id) || 0);
      await (live ? tree.takeOwnerAndModeOf(live) : tree.setOwnerAndMode(uid, gid, 0o1777));
    }
  }

  /** Makes the trees equal to the source. Files that are as the last call left them are not even read. */
  async fill(source: Source, job?: JobOptions): Promise<void> {
    const { store, mounts, parent } = this.template;
    if (this.isEmpty) await this.takeKept();
    this.isEmpty = false;
    await this.requireRoom(source.trees, this.directories);
    this.isWorthKeeping = true;
    try {
      await mapSettled([...this.trees.entries()], ([index, { log }]) =>
        this.startCopy(source.trees, index, { log, sourceMayChange: source.mayChange }).finish(job),
      );
    } catch (error) {
      // Whatever has stopped this copy could stop the next fork's too.
      if (!job?.signal?.aborted) this.isWorthKeeping = false;
      if (!isDiskFull(error)) throw error;
      throw await ranOutOfSpace(store, mounts[0]?.snapshotRoot ?? MAIN_ROOT, source.bytes);
    }
    await applyConversions(this.files, parent.database.dataPath, source.conversions);
    this.isFilled = true;
  }

  /** Starts a copy from each of `trees`, which may still be written to, into this fork's trees. */
  async startCopies(trees: Directory[]): Promise<Copy[]> {
    this.isEmpty = false;
    await this.requireRoom(trees);
    return trees.map((_, index) => this.startCopy(trees, index));
  }

  /** As `startCopies`, for trees that nothing will write to: they share files with `sources`. */
  async startMark(live: ForkTrees, sources: (Source | undefined)[]): Promise<Copy[]> {
    const fixed = [...new Set(sources)].flatMap((each) => (each && !each.mayChange ? each : []));
    // A link cannot lead to another snapshot root.
    const rootOf = ({ path }: Directory): string => dirname(dirname(path));
    const bases = this.directories.map((tree, index) =>
      fixed
        .flatMap(({ trees }) => trees[index] ?? [])
        .filter((each) => rootOf(each) === rootOf(tree)),
    );
    this.isEmpty = false;
    await this.requireRoom(
      live.directories,
      bases.map(([first]) => first),
    );
    return live.logs.map((sourceLog, index) => {
      const sharing = this.template.mounts[index]?.reflinks
        ? {}
        : { bases: bases[index], sourceLog };
      return this.startCopy(live.directories, index, sharing);
    });
  }

  /** As `fill`, but an entry of the data directory stays as it is. Nothing may be using it. */
  async fillKeeping(source: Source, data: Directory, name: string): Promise<void> {
    using holder = (await this.holderOf(this.template.parent.database.dataPath)).holder;
    await data.rename(name, holder, name);
    await this.fill(source);
    await holder.rename(name, data, name);
  }

  /** The folder around the tree that holds `path`. The server cannot see it. */
  async holderOf(path: string): Promise<{ holder: Directory; reflinks?: boolean }> {
    const { store, mounts } = this.template;
    const home = (await this.files.locate(path)).mount?.destination;
    const index = mounts.findIndex(({ destination }) => destination === home);
    const holder = await openHolder(store, this.treeSet, index);
    return { holder, reflinks: mounts[index]?.reflinks };
  }

  /** Removes the trees, or leaves them for the next fork. */
  async remove(): Promise<void> {
    const { context } = this.template;
    const log = (error: unknown): void => context.log('A fork’s files were not kept', error);
    if (!(await this.keep().catch(log))) return this.destroy();
    this.resources[Symbol.dispose]();
    await trimKeptTrees(this.template).catch(log);
  }

  private get keptFor(): KeptFor | undefined {
    const { parent, mounts } = this.template;
    const isWanted = this.reuses && !isStandbyOff(parent.database.container);
    if (!isWanted || mounts.every(({ reflinks }) => reflinks)) return undefined;
    return { owner: parent.owner, destinations: mounts.map(({ destination }) => destination) };
  }

  private async takeKept(): Promise<void> {
    const { template, treeSet, keptFor } = this;
    const logs = keptFor && (await takeKeptTrees(template.store, treeSet, keptFor));
    if (!logs) return;
    emptyTrashLater(template.context);
    for (const [index, log = new CopyLog()] of logs.entries()) {
      const tree = this.resources.add(await openTree(template.store, treeSet, index));
      this.trees[index] = { tree, log };
    }
  }

  private async keep(): Promise<boolean> {
    const { template, treeSet, keptFor } = this;
    if (!keptFor || !this.isWorthKeeping) return false;
    this.isWorthKeeping = false;
    const { docker } = template.context;
    // A server that has survived its fork would write into the next one's files.
    const users = async (): Promise<string[]> => {
      const [servers, recoveries] = await Promise.all([
        listForkContainers(docker),
        listThrowaways(docker),
      ]);
      return [
        ...servers.flatMap(({ id, lock }) => (lock === treeSet.id ? id : [])),
        ...recoveries.flatMap(({ container, id }) => (id === treeSet.id ? container : [])),
      ];
    };
    await mapSettled(await users(), (id) => removeInternal(docker, id));
    return (
      (await users()).length === 0 && keepForkTrees(template.store, treeSet, this.trees, keptFor)
    );
  }

  private async destroy(): Promise<void> {
    using _open = this.resources;
    const remove = (): Promise<void> => removeForkTrees(this.template.store, this.treeSet);
    // A server that Docker could not be asked to kill may still have been writing during the first try.
    await remove().catch((error: unknown) => {
      if (errnoOf(error) !== 'ENOTEMPTY') throw error;
      return remove();
    });
  }

  private startCopy(sources: Directory[], index: number, options?: CopyOptions): Copy {
    const [from, to] = [sources[index], this.trees[index]?.tree];
    if (!from || !to) throw new Error(`The source has no tree ${index}`);
    const method = this.template.mounts[index]?.reflinks ? 'reflink' : 'copy_file_range';
    return startCopy(from, to, { ...options, method, reserveBytes: RESERVE_BYTES });
  }

  /** For copies of `sources`, which can at best share or reuse all that is in `present`. */
  private async requireRoom(
    sources: Directory[] = [],
    present: (Directory | undefined)[] = [],
  ): Promise<void> {
    if (this.hasRoom) return;
    const { mounts } = this.template;
    const needs = await mapSettled([...this.trees.entries()], async ([index, { tree }]) => {
      const [all = 0, saved = 0] = await mapSettled(
        [sources[index], present[index]],
        async (top) =>
          top && !mounts[index]?.reflinks ? (await measureTree(top)).allocatedBytes : 0,
      );
      return { where: tree, bytes: all - saved };
    });
    for (const { where, bytes } of await sumNeeds(needs))
      await requireRoom(this.template, where, bytes + WORKING_ROOM_BYTES);
    this.hasRoom = true;
  }
}
