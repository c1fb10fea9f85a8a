// The entries of an archive that may be unsafe. They are judged only once it is known which are the
// data, and where the container will see them. An entry outside the data never stops an import.
import type { ByteString, TreeEntry } from '../../../../native';
import { InvalidArchive } from '../../../protocol';
import { pathInContainer } from '../trees';
import { tooMany } from './invalid';
import { asText } from './member';
import { isSocketLink, isSymlink, leadsOutside, outsideLink, stripPrivileges } from './trust';

const MAX_BYTES = 32 << 20;

interface Finding {
  kind: 'device' | 'link' | 'privileges';
  path: ByteString;
  link: ByteString;
}

/** The devices, outward links and privileged files that were found in one tree. */
export class Findings {
  private readonly all: Finding[] = [];
  /** The links that were noted, by path. */
  private readonly links = new Map<ByteString, ByteString>();
  private bytes = 0;

  constructor(
    /** The container's data mounts, which a link may point into. */
    private readonly roots: string[],
    private readonly trust: boolean,
  ) {}

  /** Whether to write the entry, after stripping its privileges. No writer follows a link. */
  admits(entry: TreeEntry, isDevice: boolean): boolean {
    if (isDevice) this.note('device', entry);
    if (isDevice || this.trust) return !isDevice;
    if (stripPrivileges(entry)) this.note('privileges', entry);
    if (!isSymlink(entry)) {
      // A hard link can give a name in the data to a symbolic link that is itself left out.
      const link = this.links.get(entry.link);
      if (link !== undefined) this.note('link', { ...entry, link });
      return true;
    }
    const { link } = entry;
    const mayLeave = link.startsWith('/')
      ? leadsOutside('/', link, this.roots)
      : link.split('/').includes('..');
    if (mayLeave && isSocketLink(entry)) return false;
    if (mayLeave) this.note('link', entry);
    return true;
  }

  /** Throws, or gives warnings. `placeOf` gives a path's place in the mount, if it was kept. */
  judge(destination: string, placeOf: (path: ByteString) => ByteString | undefined): string[] {
    let wasStripped = false;
    for (const { kind, path, link } of this.all) {
      const place = placeOf(path);
      if (place === undefined) continue;
      if (kind === 'device')
        throw new InvalidArchive(
          `holds a device node, "${asText(path)}"`,
          'No database needs one. Make the archive without it.',
        );
      if (kind === 'privileges') wasStripped = true;
      else if (leadsOutside(pathInContainer(destination, place), link, this.roots))
        throw outsideLink({ path, link });
    }
    return wasStripped
      ? ['Setuid-root bits and security attributes were dropped. --trust keeps them.']
      : [];
  }

  private note(kind: Finding['kind'], { path, link }: TreeEntry): void {
    this.bytes += path.length + link.length + 64;
    if (this.bytes > MAX_BYTES) throw tooMany('links and special files');
    this.all.push({ kind, path, link });
    if (kind === 'link') this.links.set(path, link);
  }
}
