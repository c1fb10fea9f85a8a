// The data of one of a fork's servers.
import { join } from 'node:path';
import { ranOutOfSpace, requireRoom, RESERVE_BYTES, sumNeeds } from '../catalog/space';
import { MountedFiles } from '../discovery/mounted-files';
import { applyConversions } from '../discovery/reconcile';
import type { Conversion } from '../engines/engine';
import { Directory, errnoOf, isDiskFull } from '../store/directory';
import { referenceForkTrees, removeForkTrees } from '../store/fork-trees';
import { acquireLocks, lockKey } from '../store/locks';
import { newId } from '../store/store';
import { createTree, MAIN_ROOT, openHolder, type TreeSet } from '../store/tree-set';
import { CopyLog, measureTree, startCopy, type Copy, type JobOptions } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import { ResourceStack } from '../util/resource-stack';
import { NO_HOST_PATH } from './in-memory';
import type { Template } from './template';

/** A server writes as soon as it starts, and that must not take the last of the user's disk. */
const WORKING_ROOM_BYTES = 96 * 2 ** 20;

export interface Source {
  /** One tree for each of the template's mounts. Their files never change. */
  trees: Directory[];
  conversions: Conversion[];
  bytes: number;
}

/** A fork's trees are never synced, because nothing in them outlives the helper. */
export class ForkTrees {
  readonly treeSet: TreeSet;
  private readonly trees: { tree: Directory; log: CopyLog }[] = [];
  private readonly resources = new ResourceStack();
  private hasRoom = false;
  /** Whether the trees have ever been a whole copy. */
  isFilled = false;

  constructor(private readonly template: Template) {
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
    await this.requireRoom(source);
    try {
      await mapSettled([...this.trees.entries()], ([index, { tree, log }]) =>
        this.startCopy(source.trees, index, tree, log).finish(job),
      );
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      throw await ranOutOfSpace(store, mounts[0]?.snapshotRoot ?? MAIN_ROOT, source.bytes);
    }
    await applyConversions(this.files, parent.database.dataPath, source.conversions);
    this.isFilled = true;
  }

  /** Starts a copy from each of `trees`, which may still be written to, into this fork's trees. */
  async startCopies(trees: Directory[]): Promise<Copy[]> {
    await this.requireRoom({ trees });
    return this.trees.map(({ tree }, index) => this.startCopy(trees, index, tree));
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

  async remove(): Promise<void> {
    using _open = this.resources;
    const remove = (): Promise<void> => removeForkTrees(this.template.store, this.treeSet);
    // A server that Docker could not be asked to kill may still have been writing during the first try.
    await remove().catch((error: unknown) => {
      if (errnoOf(error) !== 'ENOTEMPTY') throw error;
      return remove();
    });
  }

  private startCopy(sources: Directory[], index: number, tree: Directory, log?: CopyLog): Copy {
    const from = sources[index];
    if (!from) throw new Error(`The source has no tree ${index}`);
    const method = this.template.mounts[index]?.reflinks ? 'reflink' : 'copy_file_range';
    return startCopy(from, tree, { method, log, reserveBytes: RESERVE_BYTES });
  }

  private async requireRoom(source?: Pick<Source, 'trees'>): Promise<void> {
    if (this.hasRoom) return;
    const { mounts } = this.template;
    const needs = await mapSettled([...this.trees.entries()], async ([index, { tree }]) => {
      const copied = mounts[index]?.reflinks ? undefined : source?.trees[index];
      return { where: tree, bytes: copied ? (await measureTree(copied)).allocatedBytes : 0 };
    });
    for (const { where, bytes } of await sumNeeds(needs))
      await requireRoom(this.template, where, bytes + WORKING_ROOM_BYTES);
    this.hasRoom = true;
  }
}
