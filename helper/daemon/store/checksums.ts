// The checksums of a snapshot's tree <index> are kept beside it, in <index>.checksums.
import * as z from 'zod/mini';
import {
  fingerprintTree,
  SAME_AS_BASE,
  type ByteString,
  type Fingerprint,
  type JobOptions,
} from '../../../native';
import { RewindError, type Damage } from '../../protocol';
import { ifPresent, type Directory } from './directory';
import { parseJson } from './store';

const checksumsSchema = z.object({
  format: z.literal(1),
  recordedAt: z.string(),
  /** Each entry is a path, a digest of its contents and a digest of its metadata. */
  entries: z.array(z.tuple([z.string(), z.string(), z.string()])),
});
export type Checksums = z.infer<typeof checksumsSchema>;

const fileOf = (index: number): string => `${index}.checksums`;

export const hasChecksums = async (holder: Directory, index: number): Promise<boolean> =>
  (await ifPresent(holder.stat(fileOf(index)))) !== undefined;

/** Another snapshot's tree, whose checksums hold for the files that it shares. */
export interface ChecksummedTree extends Disposable {
  tree: Directory;
  checksums: Checksums;
}

export async function recordChecksums(
  holder: Directory,
  index: number,
  job: JobOptions,
  base?: ChecksummedTree,
): Promise<void> {
  using tree = await holder.child(String(index));
  const all = await tree.locating(fingerprintTree(tree.fd, false, job, base?.tree.fd));
  const known = new Map(base?.checksums.entries.map(([path, contents]) => [path, contents]));
  for (const each of all.filter(({ contents }) => contents === SAME_AS_BASE)) {
    const contents = known.get(each.path);
    // The base's record lacks that file, so nothing is taken from it.
    if (!contents) {
      await recordChecksums(holder, index, job);
      return;
    }
    each.contents = contents;
  }
  const checksums: Checksums = {
    format: 1,
    recordedAt: new Date().toISOString(),
    entries: all.map(({ path, contents, metadata }) => [path, contents, metadata]),
  };
  await holder.replace(fileOf(index), JSON.stringify(checksums));
}

export async function readChecksums(
  holder: Directory,
  index: number,
): Promise<Checksums | undefined> {
  const text = await holder.readWhole(fileOf(index));
  const { data } = checksumsSchema.safeParse(parseJson(text));
  if (data || text === undefined) return data;
  throw new RewindError(
    'damagedSnapshot',
    `The checksums in ${holder.path}/${fileOf(index)} are damaged, or from a newer Rewind.`,
    'Remove that file, and new ones are recorded from the snapshot as it now is.',
  );
}

export async function findDamage(
  tree: Directory,
  { entries }: Checksums,
  job: JobOptions,
): Promise<Map<ByteString, Damage['problem']>> {
  const all = await tree.locating(fingerprintTree(tree.fd, true, job));
  const present = new Map<ByteString, Fingerprint>(all.map((each) => [each.path, each]));
  const damage = new Map<ByteString, Damage['problem']>();
  for (const [path, contents, metadata] of entries) {
    const now = present.get(path);
    present.delete(path);
    if (!now) damage.set(path, 'missing');
    else if (now.contents === '') damage.set(path, 'unreadable');
    else if (now.contents !== contents) damage.set(path, 'contents');
    else if (now.metadata !== metadata) damage.set(path, 'metadata');
  }
  for (const path of present.keys()) damage.set(path, 'unexpected');
  return damage;
}
