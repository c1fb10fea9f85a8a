// The bytes of an archive to trees. Nothing in it is trusted.
import { TreeWriter, type ByteString, type TreeEntry, type WriterRules } from '../../../../native';
import { errnoOf, type Directory } from '../directory';
import type { Bytes } from './compression';
import {
  CHECKSUM_NAME,
  DATA_FOLDER,
  DESCRIPTION_NAME,
  Digest,
  parseDescription,
  Refusal,
  type Description,
} from './format';
import { shown, toEntry } from './member';
import { readMembers, truncated, type Incoming } from './members';
import { loadDump, tarIn } from './file-type';
import { Placer } from './sparse';
import { confined, disarm, isSocketLink, isSymlink, leadsOutside, outsideLink } from './trust';

const MAX_TEXT_BYTES = 1 << 20;
const MAX_ENTRIES = 10_000_000;
const MAX_CLIMBING_BYTES = 32 << 20;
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
  /** The archive has an entry for its top, so that is no mere holder of a wrapping folder. */
  hasTop: boolean;
  /** Links with "..", which can be judged only once it is known where each tree's top is. */
  climbing: { index: number; path: ByteString; link: ByteString }[];
}

export class Archive implements AsyncDisposable {
  /** Missing in a plain tar. */
  description?: Description;
  private readonly digest = new Digest();
  private first?: Incoming;

  private constructor(private readonly members: AsyncGenerator<Incoming, void>) {}

  /** Reads as far as needed to say what it is. */
  static async open(source: Bytes): Promise<Archive> {
    const archive = new Archive(readMembers(await tarIn(source)));
    try {
      const first = await archive.next();
      if (first?.member.name === 'toc.dat')
        throw new Refusal('is a SQL dump in pg_dump’s tar format', loadDump('pg_restore'));
      if (first?.member.name !== DESCRIPTION_NAME) archive.first = first;
      else archive.description = parseDescription(await archive.readText(first));
      return archive;
    } catch (error) {
      await archive[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** Into one empty tree for each mount of the description, or one for a plain tar. */
  async unpack(trees: Directory[], options: UnpackOptions): Promise<Unpacked> {
    const unpacked: Unpacked = { hasTop: false, climbing: [] };
    const screen = new Screen(options, unpacked);
    let incoming = await this.next();
    for (const [index, tree] of trees.entries()) {
      await using writer = new TreeWriter(tree.fd, options, { signal: options.signal });
      let isEmpty = true;
      for (; incoming && !this.isChecksum(incoming); incoming = await this.next()) {
        const entry = toEntry(incoming.member, () => screen.lostAttributes());
        if (this.relocate(entry) !== index) break;
        isEmpty = false;
        if (incoming.member.size > LARGE_FILE_BYTES)
          await options.requireRoom(tree, incoming.member.size);
        if (this.description) this.digest.header(incoming.member);
        if (screen.admits(entry, index)) await this.write(writer, entry, incoming);
      }
      if ((await writer.finish()) > 0) screen.lostAttributes();
      if (isEmpty) throw new Refusal('is corrupt: the files of a mount are missing');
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
        throw new Refusal(`is corrupt: "${shown(path)}" does not belong in it`);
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
      throw new Refusal(`is corrupt: its ${member.name} is too long`);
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
      throw new Refusal('is corrupt: its contents do not match its checksum');
  }
}

/** Decides on each entry, before it is written. */
class Screen {
  private entries = 0;
  private climbingBytes = 0;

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
    if (disarm(entry))
      warn('Setuid-root bits and security attributes were dropped. --trust keeps them.');
    if (!isSymlink(entry)) return true;
    if (link.startsWith('/')) {
      if (!leadsOutside('/', link, roots)) return true;
      if (isSocketLink(entry)) return false;
      throw outsideLink(entry);
    }
    if (!link.split('/').includes('..')) return true;
    this.climbingBytes += path.length + link.length + 64;
    if (this.climbingBytes > MAX_CLIMBING_BYTES) throw tooMany('links');
    this.unpacked.climbing.push({ index, path, link });
    return true;
  }
}

const tooMany = (what: string): Refusal =>
  new Refusal(`holds more ${what} than any data directory`, 'Check that it is the right file.');

/** An error that the archive's contents caused, in words. Any other gives undefined. */
export function asRefusal(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  const code = errnoOf(error) ?? '';
  if (code === 'Z_BUF_ERROR') return truncated();
  if (code.startsWith('Z_')) return new Refusal('is corrupt: it cannot be decompressed');
  const { syscall, path } = error as NodeJS.ErrnoException;
  // The writer's paths are relative. One of the store's own is no fault of the archive.
  if (path === undefined || path.startsWith('/')) return undefined;
  if (code === 'ENOTDIR' || code === 'ELOOP')
    return new Refusal(`holds a path that leads through a link or a file: "${path}"`);
  if (syscall === 'link' && code === 'ENOENT')
    return new Refusal(`holds a hard link, "${path}", to something that is not a file in it`);
  if (syscall === 'depth' || syscall === 'entries') return tooMany('directories');
  if (!/^E(EXIST|ISDIR|NAMETOOLONG|FBIG|INVAL|PERM|ACCES|RANGE|2BIG|MLINK)$/.test(code))
    return undefined;
  return new Refusal(`holds an entry that cannot be made: "${path}" (${syscall ?? ''}: ${code})`);
}
