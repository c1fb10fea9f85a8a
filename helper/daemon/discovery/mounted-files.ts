import type { BigIntStats } from 'node:fs';
import { posix } from 'node:path';
import type { Mount } from '../docker/containers';
import type { Files } from '../engines/engine';
import { Directory, ifPresent } from '../store/directory';
import { isWithin, resolveLinks } from '../util/paths';

export interface PlacedMount extends Mount {
  /** The mount's directory on the host, with no link in its path. Unset if it is out of reach. */
  hostPath?: string;
  /** The whole volume's directory. It differs from `hostPath` only for a subpath mount. */
  top?: string;
  /** The Compose project that made the volume. */
  madeFor?: string;
  /** Why there is no `hostPath`, in words that fit after "is". */
  unreachable?: string;
  /** Set where there is no `hostPath` because the mount is not a directory on any disk. */
  special?: 'tmpfs' | 'file';
}

export interface Location {
  /** The path in the container, with the links inside mounts resolved. */
  path: string;
  mount?: PlacedMount;
}

const MAX_LINKS = 16;

/** Lets `MountedFiles` read a tree of the store as if a container had mounted it. */
export function asMount(destination: string, hostPath: string): PlacedMount {
  return { type: 'volume', source: hostPath, hostPath, destination, writable: true };
}

/** Reads a container's mounts from the host. Links are resolved as the container would see them. */
export class MountedFiles implements Files {
  constructor(readonly mounts: PlacedMount[]) {}

  async locate(path: string): Promise<Location> {
    const readLink = async (parent: Directory, name: string): Promise<string | undefined> =>
      name !== '.' && (await parent.stat(name)).isSymbolicLink()
        ? parent.readLink(name)
        : undefined;
    const resolved = await resolveLinks(path, async (next, links) =>
      links < MAX_LINKS ? this.inParent(next, readLink) : undefined,
    );
    return { path: resolved, mount: this.mountAt(resolved) };
  }

  read(path: string): Promise<string | undefined> {
    return this.at(path, (parent, name) => parent.read(name, 65_536));
  }

  readBytes(path: string, maxBytes: number, offset = 0): Promise<Buffer | undefined> {
    return this.at(path, (parent, name) => parent.readBytes(name, maxBytes, offset));
  }

  async list(path: string): ReturnType<Files['list']> {
    using directory = await this.open(path);
    const entries = directory && (await ifPresent(directory.entries()));
    return (entries ?? []).map((entry) => ({
      name: entry.name,
      kind: entry.isDirectory() ? 'directory' : entry.isSymbolicLink() ? 'link' : 'other',
    }));
  }

  async stat(path: string): ReturnType<Files['stat']> {
    return this.at(path, async (parent, name) => {
      const stat = await this.statIn(parent, name);
      if (!stat || stat.isSymbolicLink()) return undefined;
      const modifiedAt = Number(stat.mtimeNs) / 1e6;
      return { modifiedAt, uid: Number(stat.uid), gid: Number(stat.gid) };
    });
  }

  open(path: string): Promise<Directory | undefined> {
    return this.at(path, (parent, name) => parent.child(name));
  }

  protected statIn(parent: Directory, name: string): Promise<BigIntStats | undefined> {
    return parent.stat(name);
  }

  protected async inFolder<T>(
    hostPath: string,
    work: (folder: Directory) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    using folder = await ifPresent(Directory.open(hostPath));
    return folder && (await work(folder));
  }

  private mountAt(path: string): PlacedMount | undefined {
    return this.mounts
      .filter(({ destination }) => isWithin(path, destination))
      .sort((a, b) => b.destination.length - a.destination.length)[0];
  }

  /** Most paths have no link in them, so links are resolved only if the path itself fails. */
  private async at<T>(
    path: string,
    work: (parent: Directory, name: string) => Promise<T>,
  ): Promise<T | undefined> {
    const plain = await this.inParent(posix.resolve('/', path), work);
    if (plain !== undefined) return plain;
    const located = await this.locate(path);
    return located.path === path ? undefined : this.inParent(located.path, work);
  }

  private async inParent<T>(
    path: string,
    work: (parent: Directory, name: string) => Promise<T>,
  ): Promise<T | undefined> {
    const mount = this.mountAt(path);
    if (!mount?.hostPath) return undefined;
    const inside = posix.join('/', path.slice(mount.destination.length));
    return this.inFolder(mount.hostPath + posix.dirname(inside), (parent) =>
      ifPresent(work(parent, posix.basename(inside) || '.')),
    );
  }
}
