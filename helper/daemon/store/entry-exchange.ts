// Exchanging the contents of two trees while the live tree keeps its own directories. A running
// container's mount, and its server's working directory, stay with a directory that is renamed.
//
// Each entry is exchanged atomically. The series is made safe by a *gate*: an entry without which
// the server cannot start. The old gate leaves first and the new one arrives last. So a live tree
// that has a gate is all old or all new, and no server can run on one that has none.
import * as z from 'zod/mini';
import { exchange } from '../../../native';
import { mapSettled } from '../util/map-settled';
import { ResourceStack } from '../util/resource-stack';
import { ifPresent, type Directory } from './directory';

const nameSchema = z.string().check(z.regex(/^(?!\.\.?$)[^/\0]+$/));

export const inPlaceSchema = z.object({
  /** The folders from the top of the tree down to the data directory. They are not exchanged. */
  path: z.array(nameSchema),
  gate: nameSchema,
  /** The entries of the data directory that are not exchanged. */
  staying: z.array(nameSchema),
  /** The server's lock file. It stays in the live tree, and is removed from the other tree. */
  lockFile: nameSchema,
  /** For the top and each folder of `path`: the new tree's entries, as [name, inode]. */
  incoming: z.array(z.array(z.tuple([nameSchema, z.string()]))),
  /** For the same folders: the entries that stay because the container has a mount on or in them. */
  mounted: z.optional(z.array(z.array(nameSchema))),
});
export type InPlace = z.infer<typeof inPlaceSchema>;

export type Side = 'old' | 'new';

/** The two sides of an exchange. The tree that is not live is the entry `tree` of `holder`. */
export interface Ends {
  live: Directory;
  holder: Directory;
  tree: string;
}

/** Where a gate waits while the live tree has none. */
const parkedName = (tree: string): string => `${tree}.gate`;

export async function openLevels(
  resources: ResourceStack,
  top: Directory,
  path: string[],
): Promise<Directory[]> {
  const levels = [top];
  for (const name of path) levels.push(resources.add(await lastOf(levels).child(name)));
  return levels;
}

function lastOf(levels: Directory[]): Directory {
  const last = levels.at(-1);
  if (!last) throw new Error('A tree has no top');
  return last;
}

const inodeOf = async (folder: Directory, name: string): Promise<string | undefined> =>
  (await ifPresent(folder.stat(name)))?.ino.toString();

const sideOf = ({ incoming, gate }: InPlace, gateInode: string): Side =>
  new Map(incoming.at(-1)).get(gate) === gateInode ? 'new' : 'old';

/** Which gate the tree that is not live has. The old gate arrives after every other old entry. */
export async function heldSide(holder: Directory, tree: string, inPlace: InPlace): Promise<Side> {
  using resources = new ResourceStack();
  const levels = await ifPresent(openLevels(resources, holder, [tree, ...inPlace.path]));
  const inode = levels && (await inodeOf(lastOf(levels), inPlace.gate));
  return inode === undefined ? 'new' : sideOf(inPlace, inode);
}

export const isHalfExchanged = async (holder: Directory, tree: string): Promise<boolean> =>
  (await inodeOf(holder, parkedName(tree))) !== undefined;

/**
 * Makes the new entries live, durably, and can be repeated after a crash. On a failure it puts the
 * old entries back. `whenClosed` runs when the gate has left, before any other entry moves.
 */
export async function exchangeEntries(
  ends: Ends,
  inPlace: InPlace,
  whenClosed?: () => Promise<void>,
): Promise<void> {
  try {
    await makeLive('new', ends, inPlace, whenClosed);
  } catch (error) {
    if (await isHalfExchanged(ends.holder, ends.tree)) await makeLive('old', ends, inPlace);
    throw error;
  }
}

async function makeLive(
  side: Side,
  { live, holder, tree }: Ends,
  inPlace: InPlace,
  whenClosed?: () => Promise<void>,
): Promise<void> {
  const { path, gate, lockFile } = inPlace;
  using resources = new ResourceStack();
  const [liveLevels, heldLevels] = await Promise.all([
    openLevels(resources, live, path),
    openLevels(resources, holder, [tree, ...path]).then((levels) => levels.slice(1)),
  ]);
  const [liveData, heldData, parked] = [lastOf(liveLevels), lastOf(heldLevels), parkedName(tree)];
  const syncAll = (): Promise<unknown> =>
    mapSettled([holder, ...liveLevels, ...heldLevels], (folder) => folder.sync());

  const liveGate = await inodeOf(liveData, gate);
  if (liveGate !== undefined) {
    if (sideOf(inPlace, liveGate) === side) return;
    await liveData.rename(gate, holder, parked);
  }
  // A power cut must not keep a later step and lose an earlier one.
  await mapSettled([() => liveData.sync(), () => holder.sync(), whenClosed], async (step) =>
    step?.(),
  );

  const swapGates = async (): Promise<void> => {
    if (sideOf(inPlace, (await inodeOf(holder, parked)) ?? '') === side) return;
    await heldData.locating(exchange(holder.fd, parked, heldData.fd, gate));
  };
  if (side === 'old') await swapGates();
  await mapSettled([...liveLevels.entries()], ([depth, folder]) =>
    exchangeLevel(
      side,
      folder,
      heldLevels[depth] ?? heldData,
      inPlace,
      depth,
      liveGate !== undefined,
    ),
  );
  if (side === 'new') await heldData.unlink(lockFile);
  await swapGates();
  await syncAll();
  await holder.rename(parked, liveData, gate);
  await mapSettled([liveData, holder], (folder) => folder.sync());
}

/** The entries at that depth that are not exchanged one for one. */
export const fixedAt = (
  { path, gate, staying, lockFile }: Omit<InPlace, 'incoming'>,
  depth: number,
): string[] => (depth < path.length ? path.slice(depth, depth + 1) : [gate, lockFile, ...staying]);

async function exchangeLevel(
  side: Side,
  live: Directory,
  held: Directory,
  inPlace: InPlace,
  depth: number,
  isUntouched: boolean,
): Promise<void> {
  const incoming = new Map(inPlace.incoming[depth]);
  const [inLive, inHeld] = await Promise.all([live.list(), held.list()]);
  const fixed = [...fixedAt(inPlace, depth), ...(inPlace.mounted?.[depth] ?? [])];
  const names = [...new Set([...inLive, ...inHeld])].filter((name) => !fixed.includes(name));
  await mapSettled(names, async (name) => {
    const [isLive, isHeld] = [inLive.includes(name), inHeld.includes(name)];
    const isNewLive = async (): Promise<boolean> =>
      incoming.has(name) ? (await inodeOf(live, name)) === incoming.get(name) : !isLive;
    if (!isUntouched && (await isNewLive()) === (side === 'new')) return;
    if (isLive && isHeld) await live.locating(exchange(live.fd, name, held.fd, name));
    else await (isLive ? live.rename(name, held, name) : held.rename(name, live, name));
  });
}
