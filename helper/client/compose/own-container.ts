// In a Dev Container, Compose's labels name folders of the host, which are mounted at other paths.
import type { Peer } from '../../protocol';
import { readOrEmpty } from '../files';
import { isWindowsPath } from './host-path';

/** The container that this process runs in, if that is one of the helper's Docker. */
export async function findOwnContainer(
  peersOf: (id: string) => Promise<Peer[]>,
): Promise<Peer | undefined> {
  const mounts = readMountInfo();
  // Docker mounts this file from a folder that is named after the owner of the network.
  const hostname = mounts.find(({ path }) => path === '/etc/hostname');
  const id = /containers\/([0-9a-f]{64})\//.exec(hostname?.root ?? '')?.[1];
  if (id === undefined) return undefined;
  const isMounted = (path: string): boolean => mounts.some((each) => each.path === path);
  const count = ({ mounts: its }: Peer): number =>
    its.filter(({ destination }) => isMounted(destination)).length;
  const peers = await peersOf(id);
  return peers.sort((a, b) => count(b) - count(a) || a.mounts.length - b.mounts.length)[0];
}

function readMountInfo(): { root: string; path: string }[] {
  const unescape = (text = ''): string =>
    text.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));
  return readOrEmpty('/proc/self/mountinfo')
    .split('\n')
    .map((line) => line.split(' '))
    .map(([, , , root, path]) => ({ root: unescape(root), path: unescape(path) }));
}

/** Where the container sees a folder of the host, if it does. */
export function seenFrom({ mounts }: Peer, hostFolder: string): string | undefined {
  const wanted = `${comparable(hostFolder)}/`;
  const folded = (path: string): string => (isWindowsPath(hostFolder) ? path.toLowerCase() : path);
  const [nearest] = mounts
    .map(({ source, destination }) => ({ source: comparable(source), destination }))
    .filter(({ source }) => source !== '' && folded(wanted).startsWith(folded(`${source}/`)))
    .sort((a, b) => b.source.length - a.source.length);
  return nearest && nearest.destination + wanted.slice(nearest.source.length, -1);
}

/** Docker Desktop gives a mount's source as its virtual machine sees it. */
const comparable = (path: string): string =>
  path
    .replaceAll('\\', '/')
    .replace(/^([a-z]):/i, (_, drive: string) => `/${drive.toLowerCase()}`)
    .replace(/^(\/host_mnt|\/run\/desktop\/mnt\/host)\//, '/')
    .replace(/\/+$/, '');
