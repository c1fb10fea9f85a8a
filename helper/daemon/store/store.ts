import { createHash, randomBytes } from 'node:crypto';
import { Directory, Scope } from './directory';

export const STORE_NAME = 'rewind';

export const newId = (): string => randomBytes(8).toString('hex');

/** Stands for an owner in file names, whatever its own name holds. */
export const ownerKey = (owner: string): string =>
  createHash('sha256').update(owner).digest('hex').slice(0, 16);

export const toJson = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`;

export function parseJson(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined;
  }
}

/** The folders of docs/storage.md, open for the length of one operation. */
export class Store implements Disposable {
  private constructor(
    private readonly scope: Scope,
    readonly root: Directory,
    readonly manifests: Directory,
    readonly journal: Directory,
    readonly standby: Directory,
    readonly recent: Directory,
    readonly trash: Directory,
  ) {}

  /** `dataRoot` is Docker's, with no link in it. */
  static async open(dataRoot: string): Promise<Store> {
    const scope = new Scope();
    try {
      using parent = await Directory.open(dataRoot);
      const root = scope.add(await parent.ensureChild(STORE_NAME));
      const folder = async (name: string): Promise<Directory> =>
        scope.add(await root.ensureChild(name));
      return new Store(
        scope,
        root,
        await folder('manifests'),
        await folder('journal'),
        await folder('standby'),
        await folder('recent'),
        await folder('trash'),
      );
    } catch (error) {
      scope[Symbol.dispose]();
      throw error;
    }
  }

  [Symbol.dispose](): void {
    this.scope[Symbol.dispose]();
  }
}
