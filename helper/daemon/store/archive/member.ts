// Converts between a tree's entries and tar's headers. The tar library writes only UTF-8, so bytes
// that are not text go in the pax `comment` record, which other readers ignore.
import { constants } from 'node:fs';
import * as z from 'zod/mini';
import type { ByteString, FileTime, TreeEntry } from '../../../../native';
import { InvalidArchive } from '../../../protocol';
import { parseJson } from '../store';

const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO } = constants;
const XATTR = 'SCHILY.xattr.';
const MAX_PATH_BYTES = 1 << 20;

const TYPES = { file: S_IFREG, directory: S_IFDIR, symlink: S_IFLNK, fifo: S_IFIFO } as const;

/** A tar header, with its pax records. */
export interface TarMember {
  type: keyof typeof TYPES | 'link';
  name: string;
  linkname: string;
  mode: number;
  uid: number;
  gid: number;
  size: number;
  mtime: Date;
  pax: Partial<Record<string, string>>;
}

/** The exact bytes of what a tar header cannot hold. Each string is in base64. */
const exactSchema = z.object({
  path: z.optional(z.string()),
  linkpath: z.optional(z.string()),
  xattrs: z.optional(z.array(z.tuple([z.string(), z.string()]))),
  nocow: z.optional(z.boolean()),
});
type Exact = z.infer<typeof exactSchema>;

const recode = (text: string, from: BufferEncoding, to: BufferEncoding): string =>
  Buffer.from(text, from).toString(to);
const toBase64 = (bytes: ByteString): string => recode(bytes, 'latin1', 'base64');
const fromBase64 = (text: string): ByteString => recode(text, 'base64', 'latin1');
export const asText = (bytes: ByteString): string => recode(bytes, 'latin1', 'utf8');
const isText = (bytes: ByteString): boolean => !asText(bytes).includes('\ufffd');

const escapeName = (bytes: ByteString): string =>
  isText(bytes)
    ? asText(bytes)
    : bytes.replace(/[%\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);

/** Gives undefined for a device, which is left out. `folder` is the tree's path in the tar. */
export function toMember(entry: TreeEntry, folder: string): TarMember | undefined {
  const { mode, uid, gid, size, modified } = entry;
  const kind = (Object.keys(TYPES) as (keyof typeof TYPES)[]).find(
    (each) => TYPES[each] === (mode & S_IFMT),
  );
  if (!kind) return undefined;
  const type = kind !== 'symlink' && entry.link ? 'link' : kind;
  const path = entry.path === '.' ? folder : `${folder}/${entry.path}`;
  const link = type === 'link' ? `${folder}/${entry.link}` : entry.link;
  const pax: TarMember['pax'] = { mtime: formatTime(modified), uid: String(uid), gid: String(gid) };
  const exact: Exact = {};
  if (!isText(path)) exact.path = toBase64(path);
  if (!isText(link)) exact.linkpath = toBase64(link);
  if (entry.noCow) exact.nocow = true;
  for (const { name, value } of entry.attributes) {
    if (/^[\w.-]+$/.test(name) && isText(value)) pax[XATTR + name] = asText(value);
    else (exact.xattrs ??= []).push([toBase64(name), toBase64(value)]);
  }
  if (Object.keys(exact).length > 0) pax.comment = JSON.stringify({ rewind: exact });
  const name = escapeName(path) + (type === 'directory' ? '/' : '');
  const mtime = new Date(Math.max(modified.seconds, 0) * 1000);
  return { type, name, linkname: escapeName(link), mode, uid, gid, size, mtime, pax };
}

/** The entry keeps the archive's paths. `onLoss` is called for metadata that cannot be kept. */
export function toEntry(member: TarMember, onLoss: () => void): TreeEntry {
  const { type, pax } = member;
  const comment = parseJson(pax.comment ?? '{}') as { rewind?: unknown } | null | undefined;
  const exact = comment?.rewind ? (exactSchema.safeParse(comment.rewind).data ?? {}) : {};
  const path = bytesOf(exact.path, pax['GNU.sparse.name'] ?? pax.path, member.name);
  const isLink = type === 'link' || type === 'symlink';
  const link = isLink ? bytesOf(exact.linkpath, pax.linkpath, member.linkname) : '';

  const attributes = (exact.xattrs ?? []).map(([name, value]) => ({
    name: fromBase64(name),
    value: fromBase64(value),
  }));
  for (const [key, value = ''] of Object.entries(pax)) {
    if (key.startsWith('SCHILY.acl.') && /^(user|group):[^:]/m.test(value)) onLoss();
    if (!key.startsWith(XATTR)) continue;
    const name = recode(key.slice(XATTR.length), 'utf8', 'latin1');
    if ((key + value).includes('\ufffd')) onLoss();
    else attributes.push({ name, value: recode(value, 'utf8', 'latin1') });
  }

  const [uid, gid] = [Number(pax.uid ?? member.uid), Number(pax.gid ?? member.gid)];
  const size = Number(pax['GNU.sparse.realsize'] ?? member.size);
  const modified = parseTime(pax.mtime ?? String(member.mtime.getTime() / 1000));
  const isValid =
    [uid, gid].every((id) => Number.isInteger(id) && id >= 0 && id < 2 ** 32 - 1) &&
    [size, member.mode].every((number) => Number.isSafeInteger(number) && number >= 0) &&
    [path, link, ...attributes.map(({ name }) => name)].every((each) => !each.includes('\0')) &&
    path.length <= MAX_PATH_BYTES &&
    isLink === (link !== '');
  if (!isValid || !modified)
    throw new InvalidArchive(
      `is corrupt: the header of "${asText(path.slice(0, 200))}" is not valid`,
    );
  const mode = (type === 'link' ? S_IFREG : TYPES[type]) | (member.mode & 0o7777);
  return { path, mode, uid, gid, size, modified, link, attributes, noCow: exact.nocow ?? false };
}

/** The library gives a header's own field as Latin-1, and a pax record as UTF-8. */
function bytesOf(exact: string | undefined, record: string | undefined, field: string): ByteString {
  if (exact !== undefined) return fromBase64(exact);
  if (!record) return field;
  if (!record.includes('\ufffd')) return recode(record, 'utf8', 'latin1');
  throw new InvalidArchive(
    `has a pax header whose name, "${record}", is not UTF-8`,
    'Make the archive with "tar --format=gnu".',
  );
}

const BILLION = 1_000_000_000n;

function formatTime({ seconds, nanoseconds }: FileTime): string {
  const total = BigInt(seconds) * BILLION + BigInt(nanoseconds);
  const digits = String(total < 0n ? -total : total).padStart(10, '0');
  return `${total < 0n ? '-' : ''}${digits.slice(0, -9)}.${digits.slice(-9)}`;
}

function parseTime(text: string): FileTime | undefined {
  const [, whole, fraction = ''] = /^(-?\d{1,15})(?:\.(\d*))?$/.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const total = BigInt(whole + fraction.padEnd(9, '0').slice(0, 9));
  const nanoseconds = ((total % BILLION) + BILLION) % BILLION;
  return { seconds: Number((total - nanoseconds) / BILLION), nanoseconds: Number(nanoseconds) };
}
