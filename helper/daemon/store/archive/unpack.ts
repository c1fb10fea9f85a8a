// The bytes of an archive to trees. Nothing in it is trusted.
import { TreeWriter, type ByteString, type TreeEntry, type WriterRules } from '../../../../native';
import type { Bytes } from '../../util/bytes';
import { errnoOf, type Directory } from '../directory';
import { tarIn } from './file-type';
import {
  CHECKSUM_NAME,
  DATA_FOLDER,
  DESCRIPTION_NAME,
  Digest,
  parseDescription,
  type Description,
} from './format';
import { InvalidArchive } from './invalid';
import { shown, toEntry } from './member';
import { readMembers, truncated, type Incoming } from './members';
import { Placer } from './sparse';
import {
  confined,
  isSocketLink,
  isSymlink,
  leadsOutside,
  outsideLink,
  stripPrivileges,
} from './trust';

const MAX_TEXT_BYTES = 1 << 20;
const MAX_ENTRIES = 10_000_000;
const MAX_UPWARD_LINK_BYTES = 32 << 20;
/** Smaller files are left to the writer, which looks at the free space before each batch. */
const LARGE_FILE_BYTES = 16 << 20;
const DATA_PATH = new RegExp(`^${DATA_FOLDER}/(0|[1-9]\\d*)(?:/(.+))?$`, 's');

export interface UnpackOptions extends WriterRules {
  /** The container's data mounts, which a link may point into. */
  roots: string[];
  trust: boolean;
  signal?: AbortSignal;
  requireRoom: (tree: Directory, bytes: number) => Promise<void>;
  warn: (message: string) => void;
}

export interface Unpacked {
  /** The archive has an entry for "." itself. If not, a lone folder in it may be only a wrapper. */
  hasTop: boolean;
  /** Links with "..", which can be judged only once it is known where each tree's top is. */
  upwardLinks: { index: number; path: ByteString; link: ByteString }[];
}

/** What opening an archive needs to know about databases. */
export interface EngineKnowledge {
  knowsEngine: (name: string) => boolean;
  /** These recognise a database's dump: by a file's first bytes, and by a tar's first member. */
  dumpByHead: (head: string) => InvalidArchive | undefined;
  dumpByFirstMember: (name: string) => InvalidArchive | undefined;
}

export class Archive implements AsyncDisposable {
  /** Missing in a plain tar. */
  description?: Description;
  private readonly digest = new Digest();
  private first?: Incoming;

  private constructor(private readonly members: AsyncGenerator<Incoming, void>) {}

  /** Reads as far as needed to say what it is. */
  static async open(source: Bytes, engines: EngineKnowledge): Promise<Archive> {
    const archive = new Archive(readMembers(await tarIn(source, engines.dumpByHead)));
    try {
      const first = await archive.next();
      const dump = first && engines.dumpByFirstMember(first.member.name);
      if (dump) throw dump;
      if (first?.member.name !== DESCRIPTION_NAME) archive.first = first;
      else
        archive.description = parseDescription(await archive.readText(first), engines.knowsEngine);
      return archive;
    } catch (error) {
      await archive[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** Into one empty tree for each mount of the description, or one for a plain tar. */
  async unpack(trees: Directory[], options: UnpackOptions): Promise<Unpacked> {
    const unpacked: Unpacked = { hasTop: false, upwardLinks: [] };
    const filter = new EntryFilter(options, unpacked);
    let incoming = await this.next();
    for (const [index, tree] of trees.entries()) {
      await using writer = new TreeWriter(tree.fd, options, { signal: options.signal });
      let isEmpty = true;
      for (; incoming && !this.isChecksum(incoming); incoming = await this.next()) {
        const entry = toEntry(incoming.member, () => filter.lostAttributes());
        if (this.relocate(entry) !== index) break;
        isEmpty = false;
        if (incoming.member.size > LARGE_FILE_BYTES)
          await options.requireRoom(tree, incoming.member.size);
        if (this.description) this.digest.header(incoming.member);
        if (filter.admits(entry, index)) await this.write(writer, entry, incoming);
      }
      if ((await writer.finish()) > 0) filter.lostAttributes();
      if (isEmpty) throw new InvalidArchive('is corrupt: the files of a mount are missing');
    }
    if (this.description) await this.checkEnd(incoming);
    return unpacked;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.members.return();
  }

  private async next(): Promise<Incoming | undefined> {
    const { first } = this;
    this.first = undefined;
    return first ?? (await this.members.next()).value ?? undefined;
  }

  private isChecksum({ member }: Incoming): boolean {
    return this.description !== undefined && member.name === CHECKSUM_NAME;
  }

  /** Makes its paths relative to its tree, and says which tree that is. */
  private relocate(entry: TreeEntry): number {
    const split = (given: ByteString): [number, ByteString] => {
      const path = confined(given);
      if (!this.description) return [0, path];
      const [, index, inside = '.'] = DATA_PATH.exec(path) ?? [];
      if (index === undefined)
        throw new InvalidArchive(`is corrupt: "${shown(path)}" does not belong in it`);
      return [Number(index), inside];
    };
    const [index, path] = split(entry.path);
    entry.path = path;
    if (entry.link === '' || isSymlink(entry)) return index;
    const [linkIndex, link] = split(entry.link);
    if (linkIndex !== index) throw outsideLink(entry);
    entry.link = link;
    return index;
  }

  private async write(writer: TreeWriter, entry: TreeEntry, incoming: Incoming): Promise<void> {
    const placer = new Placer(incoming.member, entry.size);
    await writer.add(entry);
    for await (const piece of incoming.data) {
      if (this.description) this.digest.data(piece);
      for (const step of placer.place(piece)) await writer.add(step);
    }
    placer.end();
  }

  private async readText({ member, data }: Incoming): Promise<string> {
    if (member.size > MAX_TEXT_BYTES)
      throw new InvalidArchive(`is corrupt: its ${member.name} is too long`);
    const pieces: Buffer[] = [];
    for await (const piece of data) pieces.push(piece);
    const whole = Buffer.concat(pieces);
    this.digest.header(member);
    this.digest.data(whole);
    return whole.toString();
  }

  private async checkEnd(last: Incoming | undefined): Promise<void> {
    if (!last) throw truncated();
    const expected = this.digest.text();
    if (!this.isChecksum(last) || (await this.readText(last)) !== expected || (await this.next()))
      throw new InvalidArchive('is corrupt: its contents do not match its checksum');
  }
}

/** Decides on each entry, before it is written. */
class EntryFilter {
  private entries = 0;
  private upwardLinkBytes = 0;

  constructor(
    private readonly options: UnpackOptions,
    private readonly unpacked: Unpacked,
  ) {}

  lostAttributes(): void {
    this.options.warn('Some extended attributes or ACLs could not be kept.');
  }

  admits(entry: TreeEntry, index: number): boolean {
    const { trust, roots, warn } = this.options;
    const { path, link } = entry;
    if (++this.entries > MAX_ENTRIES) throw tooMany('entries');
    if (path === '.') this.unpacked.hasTop = true;
    if (trust) return true;
    if (stripPrivileges(entry))
      warn('Setuid-root bits and security attributes were dropped. --trust keeps them.');
    if (!isSymlink(entry)) return true;
    if (link.startsWith('/')) {
      if (!leadsOutside('/', link, roots)) return true;
      if (isSocketLink(entry)) return false;
      throw outsideLink(entry);
    }
    if (!link.split('/').includes('..')) return true;
    this.upwardLinkBytes += path.length + link.length + 64;
    if (this.upwardLinkBytes > MAX_UPWARD_LINK_BYTES) throw tooMany('links');
    this.unpacked.upwardLinks.push({ index, path, link });
    return true;
  }
}

const tooMany = (what: string): InvalidArchive =>
  new InvalidArchive(
    `holds more ${what} than any data directory`,
    'Check that it is the right file.',
  );

/** An error that the archive's contents caused, in words. Any other gives undefined. */
export function asInvalidArchive(error: unknown): InvalidArchive | undefined {
  if (error instanceof InvalidArchive) return error;
  const code = errnoOf(error) ?? '';
  if (code === 'Z_BUF_ERROR') return truncated();
  if (code.startsWith('Z_')) return new InvalidArchive('is corrupt: it cannot be decompressed');
  const { syscall, path } = error as NodeJS.ErrnoException;
  // The writer's paths are relative. One of the store's own is no fault of the archive.
  if (path === undefined || path.startsWith('/')) return undefined;
  if (code === 'ENOTDIR' || code === 'ELOOP')
    return new InvalidArchive(`holds a path that leads through a link or a file: "${path}"`);
  if (syscall === 'link' && code === 'ENOENT')
    return new InvalidArchive(
      `holds a hard link, "${path}", to something that is not a file in it`,
    );
  if (syscall === 'depth' || syscall === 'entries') return tooMany('directories');
  if (!/^E(EXIST|ISDIR|NAMETOOLONG|FBIG|INVAL|PERM|ACCES|RANGE|2BIG|MLINK)$/.test(code))
    return undefined;
  return new InvalidArchive(
    `holds an entry that cannot be made: "${path}" (${syscall ?? ''}: ${code})`,
  );
}
