import { readFile, readlink, stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { probeExchange, probeFiles, type FileCapabilities } from '../../../native';
import { parseMounts, type MountEntry } from '../util/mountinfo';
import type { Directory } from './directory';

export type { MountEntry };

export const readMounts = async (): Promise<MountEntry[]> =>
  parseMounts(await readFile('/proc/self/mountinfo', 'utf8'));

export async function mountIdOf(fd: number): Promise<string> {
  return /^mnt_id:\s*(\d+)/m.exec(await readFile(`/proc/self/fdinfo/${fd}`, 'utf8'))?.[1] ?? '';
}

export async function mountOf(directory: Directory, mounts: MountEntry[]): Promise<MountEntry> {
  const id = await mountIdOf(directory.fd);
  return mounts.find((mount) => mount.id === id) ?? { id, device: id, path: '', type: 'unknown' };
}

export const bootId = async (): Promise<string> =>
  (await readFile('/proc/sys/kernel/random/boot_id', 'utf8')).trim();

/**
 * Names a filesystem from its first mount until its last unmount, alike in every container: the
 * kernel makes its folder in /sys/fs anew each time. Undefined for those that have no such folder.
 */
export async function superblockOf(directory: Directory): Promise<string | undefined> {
  const { dev } = await directory.stat();
  const [major, minor] = [(dev >> 8n) & 0xfffn, (dev & 0xffn) | ((dev >> 12n) & 0xfff00n)];
  const device = await readlink(`/sys/dev/block/${major}:${minor}`).catch(() => undefined);
  if (device === undefined) return undefined;
  for (const type of ['ext4', 'xfs']) {
    const path = `/sys/fs/${type}/${basename(device)}`;
    const folder = await stat(path, { bigint: true }).catch(() => undefined);
    if (folder) return `${await bootId()} ${dev} ${folder.ino}`;
  }
  return undefined;
}

/** Asks each filesystem once what it can do. */
export class Capabilities {
  private readonly files = new Map<string, FileCapabilities>();
  private readonly exchanges = new Set<string>();

  async ofFiles(directory: Directory, mount: MountEntry): Promise<FileCapabilities> {
    const known = this.files.get(keyOf(mount));
    if (known) return known;
    // The probe fails on a full or read-only disk, so a failure is not cached.
    const probed = await probeFiles(directory.fd).catch(() => undefined);
    if (probed) this.files.set(keyOf(mount), probed);
    return probed ?? { reflink: false, punchHole: false };
  }

  /** `trees` must be a folder of Rewind's own, because the probe makes two directories in it. */
  async canExchange(trees: Directory, mount: MountEntry): Promise<boolean> {
    if (this.exchanges.has(keyOf(mount))) return true;
    const can = await trees.locating(probeExchange(trees.fd));
    if (can) this.exchanges.add(keyOf(mount));
    return can;
  }
}

const keyOf = ({ id, device, type, path }: MountEntry): string => [id, device, type, path].join();
