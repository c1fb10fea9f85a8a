// Writes an archive's members into trees. Nothing in the archive is trusted.
import { TreeWriter, type ByteString, type TreeEntry, type WriterRules } from '../../../../native';
import { InvalidArchive, truncated } from '../../../protocol';
import type { Bytes } from '../../../protocol/bytes';
import type { Directory } from '../directory';
import type { Findings } from './findings';
import {
  CHECKSUM_NAME,
  DATA_FOLDER,
  DESCRIPTION_NAME,
  Digest,
  parseDescription,
  type Description,
} from './format';
import { tooMany } from './invalid';
import { asText, toEntry } from './member';
import { readMembers, type IncomingMember } from './members';
import { SparsePlacer } from './sparse';
import { confined, isSymlink, outsideLink } from './trust';

const MAX_TEXT_BYTES = 1 << 20;
const MAX_ENTRIES = 10_000_000;
/** Smaller files are left to the writer, which looks at the free space before each batch. */
const LARGE_FILE_BYTES = 16 << 20;
const DATA_PATH = new RegExp(`^${DATA_FOLDER}/(0|[1-9]\\d*)(?:/(.+))?$`, 's');

/** Where one of an archive's trees goes. */
export interface Destination extends WriterRules {
  /** An empty directory. */
  tree: Directory;
  findings: Findings;
  /** Matches the paths of entries that are not wanted. */
  unwanted?: RegExp;
}

export interface UnpackOptions {
  signal?: AbortSignal;
  requireRoom: (tree: Directory, bytes: number) => Promise<void>;
  warn: (message: string) => void;
}

export class Archive implements AsyncDisposable {
  /** A plain tar has no description. */
  description?: Description;
  /** The name of the tar's first member. */
  firstMember?: string;
  /** Whether the tar has an entry for "." itself. This and `firstFolder` are set by `unpack`. */
  hasTop = false;
  /** The first directory with an entry of its own, which is usually the one given to tar. */
  firstFolder?: ByteString;
  /** How many entries were not wanted. */
  unwantedCount = 0;
  private readonly digest = new Digest();
  private entries = 0;
  private current?: IncomingMember;

  private constructor(private readonly members: AsyncGenerator<IncomingMember, void>) {}

  /** Reads the tar's first member, which is the description if Rewind made the archive. */
  static async open(tar: Bytes, knowsEngine: (name: string) => boolean): Promise<Archive> {
    const archive = new Archive(readMembers(tar));
    try {
      const first = await archive.advance();
      archive.firstMember = first?.member.name;
      if (first?.member.name !== DESCRIPTION_NAME) return archive;
      archive.description = parseDescription(await archive.readText(first), knowsEngine);
      await archive.advance();
      return archive;
    } catch (error) {
      await archive[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** Takes a destination for each tree, or undefined to skip that tree. A plain tar is one tree. */
  async unpack(destinations: (Destination | undefined)[], options: UnpackOptions): Promise<void> {
    for (const [index, destination] of destinations.entries()) {
      const before = this.entries;
      await this.unpackTree(index, destination, options);
      if (this.entries === before)
        throw new InvalidArchive('is corrupt: the files of a mount are missing');
    }
    if (this.description) await this.checkEnd();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.members.return();
  }

  private async unpackTree(
    index: number,
    destination: Destination | undefined,
    { signal, requireRoom, warn }: UnpackOptions,
  ): Promise<void> {
    const lostAttributes = (): void => warn('Some extended attributes or ACLs could not be kept.');
    await using writer =
      destination && new TreeWriter(destination.tree.fd, destination, { signal });
    for (let next = this.current; next && !this.isChecksum(next); next = await this.advance()) {
      const entry = toEntry(next.member, lostAttributes);
      if (this.relocate(entry) !== index) break;
      if (++this.entries > MAX_ENTRIES) throw tooMany('entries');
      if (entry.path === '.') this.hasTop = true;
      if (next.member.type === 'directory') this.firstFolder ??= entry.path;
      if (this.description) this.digest.header(next.member);
      const isUnwanted = destination?.unwanted?.test(entry.path) === true;
      if (isUnwanted) this.unwantedCount++;
      const isKept =
        destination && !isUnwanted && destination.findings.admits(entry, next.isDevice);
      if (destination && next.member.size > LARGE_FILE_BYTES)
        await requireRoom(destination.tree, next.member.size);
      await this.write(isKept ? writer : undefined, entry, next);
    }
    if (writer && (await writer.finish()) > 0) lostAttributes();
  }

  private async advance(): Promise<IncomingMember | undefined> {
    return (this.current = (await this.members.next()).value ?? undefined);
  }

  private isChecksum({ member }: IncomingMember): boolean {
    return this.description !== undefined && member.name === CHECKSUM_NAME;
  }

  /** Makes the entry's paths relative to its tree, and gives that tree's index. */
  private relocate(entry: TreeEntry): number {
    const split = (given: ByteString): [number, ByteString] => {
      const path = confined(given);
      if (!this.description) return [0, path];
      const [, index, inside = '.'] = DATA_PATH.exec(path) ?? [];
      if (index === undefined)
        throw new InvalidArchive(`is corrupt: "${asText(path)}" does not belong in it`);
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

  private async write(
    writer: TreeWriter | undefined,
    entry: TreeEntry,
    { member, data }: IncomingMember,
  ): Promise<void> {
    const placer = new SparsePlacer(member, entry.size);
    await writer?.add(entry);
    for await (const piece of data) {
      if (this.description) this.digest.data(piece);
      for (const step of placer.place(piece)) await writer?.add(step);
    }
    placer.end();
  }

  private async readText({ member, data }: IncomingMember): Promise<string> {
    if (member.size > MAX_TEXT_BYTES)
      throw new InvalidArchive(`is corrupt: its ${member.name} is too long`);
    const pieces: Buffer[] = [];
    for await (const piece of data) pieces.push(piece);
    const whole = Buffer.concat(pieces);
    this.digest.header(member);
    this.digest.data(whole);
    return whole.toString();
  }

  private async checkEnd(): Promise<void> {
    const last = this.current;
    if (!last) throw truncated();
    const expected = this.digest.text();
    const matches = this.isChecksum(last) && (await this.readText(last)) === expected;
    if (!matches || (await this.advance()))
      throw new InvalidArchive('is corrupt: its contents do not match its checksum');
  }
}
