import { createHash, randomBytes } from 'node:crypto';
import { allSettled } from '../util/map-settled';
import { ResourceStack } from '../util/resource-stack';
import { Directory } from './directory';

const STORE_NAME = 'rewind';

export const newId = (): string => randomBytes(8).toString('hex');

/** Stands in for an owner's name that a damaged manifest has lost. No real name has an @. */
export const standInFor = (key: string): string => `@${key}`;

/** A hash of an owner's name, which is safe in a file name whatever characters the name has. */
export const ownerKey = (owner: string): string =>
  /^@([0-9a-f]{16})$/.exec(owner)?.[1] ??
  createHash('sha256').update(owner).digest('hex').slice(0, 16);

export const toJson = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`;

export function parseJson(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined;
  }
}

/**
 * Rewind's records, in `<Docker's data root>/rewind`. The copies of volumes are there too, and those
 * of a bind mount are in a `.rewind` on its own mount. docs/formats.md has the format.
 *
 * Data lives in *tree sets* (see tree-set.ts), which stay where they were made. A tree set exists
 * because a small JSON file *references* it, and the folder that holds that file says what it is:
 * in `manifests`, a snapshot or an undo point; in `standby`, a copy that speeds up a restore; in
 * `journal`, something that an open transaction is making; in `trash`, something to delete. So a
 * snapshot is published, and deleted, by renaming one small file, which is atomic and needs no free
 * space.
 *
 * An instance holds those folders open for one operation. Several helpers may share a store, and
 * keep out of each other's way with the locks of locks.ts.
 */
export class Store implements Disposable {
  private constructor(
    private readonly resources: Disposable,
    readonly root: Directory,
    readonly manifests: Directory,
    readonly journal: Directory,
    readonly standby: Directory,
    /** Hints that can be lost: what is known of each owner's server, live data and disk use. */
    readonly recent: Directory,
    readonly trash: Directory,
    /** A manifest with an unknown engine is from a later release. It is listed but never used. */
    readonly knowsEngine: (name: string) => boolean,
  ) {}

  /** `dataRoot` is Docker's, with no link in it. */
  static async open(dataRoot: string, knowsEngine: Store['knowsEngine']): Promise<Store> {
    using resources = new ResourceStack();
    using parent = await Directory.open(dataRoot);
    const root = resources.add(await parent.ensureChild(STORE_NAME));
    const folder = async (name: string): Promise<Directory> =>
      resources.add(await root.ensureChild(name));
    const folders = await allSettled([
      folder('manifests'),
      folder('journal'),
      folder('standby'),
      folder('recent'),
      folder('trash'),
    ]);
    return new Store(resources.moveInto({}), root, ...folders, knowsEngine);
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}
