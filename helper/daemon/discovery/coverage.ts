// Which of a container's mounts a snapshot covers, and why it leaves out the others.
import { RewindError } from '../../protocol';
import { isAnonymous } from '../docker/containers';
import { generic } from '../engines/generic';
import { Evidence } from '../engines/recognise';
import { isWithin } from '../util/paths';
import { mountsUsing } from './attached-containers';
import {
  findNested,
  protectionOf,
  toDataMount,
  unsupported,
  type DataMount,
  type DiscoveryContext,
} from './data-mounts';
import { engineMounts } from './engine-mounts';
import type { ExaminedContainer } from './examine';
import { MountedFiles, type PlacedMount } from './mounted-files';
import { projectOf } from './owner';
import { holdsWholeVolume, type SavedMounts } from './saved-files';
import { contentsOf, type Contents } from './volume-contents';

export const MOUNTS_LABEL = 'rewind.mounts';

const UNNAMED_BIND = `a bind mount that the ${MOUNTS_LABEL} label does not name`;

const NOT_DATA: Partial<Record<Contents, string>> = {
  source: 'a volume of source code',
  packages: 'a volume of installed packages',
  cache: 'a volume that holds a cache or a build',
};

export interface Skipped {
  destination: string;
  /** What the mount is, in words that fit after "is". */
  description: string;
  /** The description, and then any sentence on how to include the mount. */
  reason: string;
  /** Whether the mount could hold something that the user wants back. */
  isNotable: boolean;
  /** The mount is a bind mount, and is left out only because no label names it. */
  isUnnamedBind?: true;
}

export interface MountVerdict {
  mount: PlacedMount;
  /** Unset if the mount is covered. */
  skipped?: Skipped;
  /** What the volume seems to hold. Set only if no server and no label has asked for it. */
  contents?: Contents;
  /** The volume holds code or a cache, or is another project's, so replacing it could do harm. */
  isProtected?: boolean;
}

export interface Coverage {
  mounts: DataMount[];
  skipped: Skipped[];
}

export function skip(
  { destination }: PlacedMount,
  description: string,
  isNotable: boolean,
  advice?: string,
): Skipped {
  const reason = advice === undefined ? description : `${description}. ${advice}`;
  return { destination, description, reason, isNotable };
}

export async function judgeMounts(
  discovery: DiscoveryContext,
  database: ExaminedContainer,
): Promise<MountVerdict[]> {
  const { engine, evidence, files } = database;
  const required = new Set([...(await engineMounts(database)), ...labelledMounts(database)]);
  // A container that merely has a database's files in a volume may be any service.
  const isDatabase = engine !== generic && evidence > Evidence.files;
  const judge = async (mount: PlacedMount): Promise<MountVerdict> => {
    const { destination, unreachable, volume } = mount;
    if (required.has(mount)) return { mount };
    if (!mount.writable) return { mount, skipped: skip(mount, 'read-only', false) };
    if (unreachable && (mount.special || mount.type !== 'volume'))
      return { mount, skipped: skip(mount, unreachable, false) };
    if (mount.type !== 'volume')
      return { mount, skipped: { ...skip(mount, UNNAMED_BIND, true), isUnnamedBind: true } };
    if (isDatabase && unreachable) return { mount, skipped: skip(mount, unreachable, true) };

    const protection = await protectionOf(discovery, database, mount);
    if (protection) {
      const what = `${protection}, which Rewind never replaces`;
      return { mount, skipped: skip(mount, what, true, 'Give any data in it a volume of its own') };
    }
    const others = await otherProjectsOf(discovery, database, mount);
    const contents =
      isDatabase || others.length > 0
        ? undefined
        : await contentsAtAnyPath(discovery, database, mount);
    const what =
      others.length > 0
        ? `a volume that is shared with the project${others.length > 1 ? 's' : ''} ${others.join(', ')}`
        : contents
          ? NOT_DATA[contents]
          : `a volume that holds none of ${engine.title}’s data`;
    if (what === undefined) return { mount, contents };
    // Images often declare volumes that stay empty, and those are not worth a warning.
    const isUnused = isAnonymous(volume) && (await files.list(destination)).length === 0;
    const isProtected = others.length > 0 || contents !== undefined;
    return {
      mount,
      skipped: skip(mount, what, !isUnused, labelAdvice(database, mount)),
      isProtected,
    };
  };
  return Promise.all(files.mounts.map(judge));
}

export function labelAdvice(database: ExaminedContainer, mount: PlacedMount): string {
  const paths = [...labelledMounts(database), mount].map(({ destination }) => destination);
  return `To include it, use the label ${MOUNTS_LABEL}=${paths.join()}`;
}

/** The covered mounts, plus every other volume that `held` has a tree for. There may be none. */
export async function locateMounts(
  discovery: DiscoveryContext,
  database: ExaminedContainer,
  verdicts: MountVerdict[],
  held?: SavedMounts,
): Promise<Coverage> {
  let mounts: DataMount[] = [];
  const wholeVolumes: string[] = [];
  for (const { mount, skipped, isProtected } of verdicts) {
    const { destination, hostPath, top, unreachable, writable } = mount;
    const isHeld =
      mount.type === 'volume' && held?.mounts.some((each) => each.destination === destination);
    if (skipped && !(isHeld && hostPath && writable)) continue;
    const isWhole = isHeld === true && held?.leftOut === undefined;
    if (skipped && isProtected && !isWhole) {
      throw new RewindError(
        'unsafe',
        `Rewind will not replace ${destination} of ${database.container.name}: it is now ${skipped.reason}.`,
        'Or take a new snapshot, which leaves it out.',
      );
    }
    if (hostPath === undefined || top === undefined || !writable) {
      const cause = `${destination} is ${unreachable ?? 'mounted read-only'}`;
      throw unsupported(database, cause, destination);
    }
    const isWider = held && (await holdsWholeVolume(discovery.store, held, mount));
    const place = isWider ? { top, hostPath: top, subpath: undefined } : { top, hostPath };
    if (isWider) wholeVolumes.push(top);
    if (mounts.some((other) => other.hostPath === place.hostPath)) continue;
    mounts.push(await toDataMount(discovery, database, { ...mount, ...place }, isWhole));
  }
  mounts = mounts.filter(
    ({ hostPath }) => !wholeVolumes.some((top) => top !== hostPath && isWithin(hostPath, top)),
  );
  const nested = findNested(mounts);
  if (nested) {
    const cause = `${nested.hostPath} lies inside another of its mounts`;
    throw unsupported(database, cause, nested.destination);
  }
  return { mounts, skipped: verdicts.flatMap(({ skipped }) => skipped ?? []) };
}

/** Chooses the mounts of a single container, and throws if none is covered. */
export async function chooseMounts(
  discovery: DiscoveryContext,
  database: ExaminedContainer,
  held?: SavedMounts,
): Promise<Coverage> {
  const verdicts = await judgeMounts(discovery, database);
  const coverage = await locateMounts(discovery, database, verdicts, held);
  if (coverage.mounts.length > 0) return coverage;
  const { name, mounts } = database.container;
  const hasVolume = mounts.some(({ type, writable }) => type === 'volume' && writable);
  const reasons = coverage.skipped.map(
    ({ destination, reason }) => ` ${destination} is ${reason}.`,
  );
  throw new RewindError(
    'noData',
    `${name} has no ${hasVolume ? 'volume of data' : 'writable volume'}, so there is nothing to snapshot.${reasons.join('')}`,
    `Keep its data in a volume (-v name:/path), or name a mount in the label ${MOUNTS_LABEL}=/path.`,
  );
}

/** Also judges a volume by where others mount it: a web server may serve another's build. */
async function contentsAtAnyPath(
  { all }: DiscoveryContext,
  { files }: ExaminedContainer,
  mount: PlacedMount,
): Promise<Contents> {
  const contents = await contentsOf(files, mount);
  if ((contents !== 'unknown' && contents !== 'empty') || mount.subpath) return contents;
  const places = all
    .flatMap(({ mounts }) => mounts)
    .filter(({ volume }) => volume === mount.volume);
  for (const destination of new Set(places.map((each) => each.destination))) {
    if (destination === mount.destination) continue;
    const there = { ...mount, destination };
    const seen = await contentsOf(new MountedFiles([there]), there);
    if (seen === 'packages' || seen === 'cache') return seen;
  }
  return contents;
}

/** The other projects that use a volume. A container outside any project owns all its volumes. */
async function otherProjectsOf(
  { context, all }: DiscoveryContext,
  { container }: ExaminedContainer,
  { volume, subpath, hostPath = '', madeFor }: PlacedMount,
): Promise<string[]> {
  const own = projectOf(container);
  if (own === undefined) return [];
  const projects = new Set([madeFor]);
  for (const other of all) {
    if (projectOf(other) === own || !other.mounts.some((each) => each.volume === volume)) continue;
    const shared = await mountsUsing(context.docker, other, [{ volume, subpath, hostPath }]);
    if (shared.length > 0) projects.add(projectOf(other));
  }
  return [...projects]
    .filter((each) => each !== undefined)
    .filter((each) => each !== own)
    .sort();
}

function labelledMounts({ container, files }: ExaminedContainer): PlacedMount[] {
  const names = container.labels[MOUNTS_LABEL]?.split(',').map((name) => name.trim()) ?? [];
  return names.filter(Boolean).map((name) => {
    const mount = files.mounts.find(({ destination }) => destination === name.replace(/\/+$/, ''));
    if (mount) return mount;
    throw new RewindError(
      'unsupportedSetup',
      `The ${MOUNTS_LABEL} label of ${container.name} names ${name}, where nothing is mounted.`,
      `List paths inside the container, from: ${files.mounts.map((each) => each.destination).join(', ')}.`,
    );
  });
}
