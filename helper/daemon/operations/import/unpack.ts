// Unpacks an archive into trees, and arranges them as the container needs them.
import { requireRoom, RESERVE_BYTES, sumNeeds, type Need } from '../../catalog/space';
import { generic } from '../../engines/generic';
import { Findings } from '../../store/archive/findings';
import { partsOf } from '../../store/archive/format';
import { asInvalidArchive } from '../../store/archive/invalid';
import type { Archive, Destination } from '../../store/archive/unpack';
import { Directory } from '../../store/directory';
import { createTree } from '../../store/tree-set';
import { first } from '../../util/first';
import { ResourceStack } from '../../util/resource-stack';
import { arrange } from './arrange';
import type { Draft, ImportContext } from './context';
import { giveToLiveOwner } from './owner';

/** The Finder's files, and those that macOS's tar adds. A server would take them for its data. */
const MACOS_FILES = /(^|\/)(\._[^/]*|\.DS_Store)$/;

export async function unpack(
  importing: ImportContext,
  archive: Archive,
  drafts: Draft[],
): Promise<void> {
  const { operation, params } = importing;
  using resources = new ResourceStack();
  const destinations = new Map<Draft, Destination[]>();
  const needs: Need[] = [];
  for (const draft of drafts) {
    const own = await destinationsOf(importing, draft, resources);
    destinations.set(draft, own);
    for (const [index, { tree }] of own.entries()) {
      const bytes = draft.part?.mounts[index]?.allocatedBytes ?? params.archiveBytes ?? 0;
      needs.push({ where: tree, bytes });
    }
  }
  const room = (tree: Directory, bytes: number): Promise<void> =>
    requireRoom(importing, tree, bytes);
  for (const { where, bytes } of await sumNeeds(needs)) await room(where, bytes);

  const inOrder = archive.description
    ? partsOf(archive.description).flatMap((part): (Destination | undefined)[] => {
        const draft = drafts.find((each) => each.part === part);
        return (draft && destinations.get(draft)) ?? part.mounts.map(() => undefined);
      })
    : [...destinations.values()].flat();
  const warn = (message: string): void => operation.warn(message);
  await archive
    .unpack(inOrder, { signal: operation.signal, requireRoom: room, warn })
    .catch((error: unknown) => {
      const failure = error as NodeJS.ErrnoException;
      if (failure.syscall && !asInvalidArchive(error)) failure.path = first(needs).where.path;
      throw error;
    });
  if (archive.unwantedCount > 0) warn('Left out the files that macOS added (._* and .DS_Store).');

  for (const [draft, own] of destinations) {
    const placeOf = draft.part
      ? (path: string): string => path
      : await arrange(importing, draft, archive);
    for (const [index, { findings }] of own.entries())
      findings.judge(draft.manifest.mounts[index]?.destination ?? '', placeOf).forEach(warn);
    await giveToLiveOwner(importing, draft);
  }
}

async function destinationsOf(
  { store, params }: ImportContext,
  { target, manifest, part }: Draft,
  resources: ResourceStack,
): Promise<Destination[]> {
  const roots = target.mounts.map(({ destination }) => destination);
  const destinations: Destination[] = [];
  for (const [index, { destination }] of manifest.mounts.entries()) {
    const mount = target.mounts.find((each) => each.destination === destination);
    using live = await Directory.open(mount?.hostPath ?? '/');
    const { uid, gid, mode } = await live.stat();
    destinations.push({
      tree: resources.add(await createTree(store, manifest, index)),
      findings: new Findings(roots, params.trust ?? false),
      unwanted: part || target.database.engine === generic ? undefined : MACOS_FILES,
      uid: Number(uid),
      gid: Number(gid),
      mode: Number(mode & 0o777n),
      reserveBytes: RESERVE_BYTES,
    });
  }
  return destinations;
}
