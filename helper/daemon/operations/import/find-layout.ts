// A plain tar has no description, so this decides which of its folders is the data. Paths in the
// archive are absolute here, with "/" as its top.
import { posix } from 'node:path';
import { InvalidArchive } from '../../../protocol';
import type { DataMount } from '../../discovery/data-mounts';
import type { Engine, Files, Refusal } from '../../engines/engine';
import { isDataDirectory } from '../../engines/recognise';
import { listSome } from '../../util/list-some';
import { isWithin } from '../../util/paths';
import { projectFileIn } from '../../util/project-files';
import { walk, type Entries } from './walk';

export interface Layout {
  /** The folder that is kept. */
  folder: string;
  /** The folders to put around it, from the mount's top downwards. */
  below: string[];
}

export interface Search {
  archive: Files;
  mount: Pick<DataMount, 'destination' | 'volume' | 'subpath' | 'hostPath'>;
  /** The Compose project, whose name a volume's begins with. */
  project?: string;
}

const TAR = /\.(tar(\.(gz|zstd?|xz|bz2))?|t(gz|zst|xz|bz2?))$/i;
/** The entries that filesystems and macOS add to a folder, which say nothing about its data. */
const CLUTTER = /^(lost\+found|\.DS_Store|\._.*)$/s;
/** Where backup tools mount the volumes that they pack, each in a folder of its own. */
const BACKUP_FOLDER = '/backup';

const withoutClutter = (entries: Entries): Entries =>
  entries.filter(({ name }) => !CLUTTER.test(name));

const namesIn = (entries: Entries): string[] => withoutClutter(entries).map(({ name }) => name);

/** The endings of a path that show it to be this very mount, and those that only suggest it. */
function namesOf({ mount, project }: Search): { sure: string[]; likely: string[] } {
  const { destination, volume, subpath, hostPath } = mount;
  const inVolume = subpath ? `/${subpath}` : '';
  const ownName =
    project && volume?.startsWith(`${project}_`) ? volume.slice(project.length + 1) : '';
  const sure = [
    ...(destination.lastIndexOf('/') > 0 ? [destination] : []),
    ...(volume ? [`/${volume}/_data${inVolume}`] : [hostPath]),
    ...(subpath ? [inVolume] : []),
  ];
  const likely = [volume, ownName, posix.basename(destination), posix.basename(hostPath)];
  return { sure, likely: likely.flatMap((name) => (name ? `/${name}` : [])) };
}

const endsWithAny = (path: string, endings: string[], rest = ''): boolean =>
  endings.some((ending) => path.endsWith(ending + rest));

/** Looks below `top` for the engine's markers. `dataPath` is where the container keeps them. */
export async function findDatabase(
  search: Search,
  engine: Engine,
  dataPath: string,
  top = '/',
): Promise<Layout> {
  const { archive, mount } = search;
  const firstNames = engine.layout.markers.map(([name]) => name);
  const found: string[] = [];
  const tars: string[] = [];
  let refusal: Refusal | undefined;
  await walk(archive, top, async (folder, entries) => {
    const names = namesIn(entries);
    const isData =
      names.some((name) => engine.importing.otherMarkers?.test(name)) ||
      (names.some((name) => firstNames.includes(name)) &&
        (await isDataDirectory(engine, archive, folder)));
    if (isData) found.push(folder);
    refusal ??= engine.importing.explainNoData?.(names);
    for (const { name, kind } of tars.length < 100 ? entries : [])
      if (kind === 'other' && TAR.test(name) && !CLUTTER.test(name))
        tars.push(posix.join(folder, name).slice(1));
    return !isData;
  });
  if (found.length === 0) throw noData(engine, tars, refusal);

  const inside = dataPath.slice(mount.destination.length);
  const { sure, likely } = namesOf(search);
  const [folder = '/', ...others] =
    [
      found.filter((each) => endsWithAny(each, sure, inside)),
      found.filter((each) => endsWithAny(each, likely, inside)),
      found.filter((each) => inside !== '' && each.endsWith(inside)),
    ].find((some) => some.length > 0) ?? found;
  if (others.length > 0) throw ambiguous(`${engine.title} data directories`, [folder, ...others]);

  // A tar of the whole volume keeps what lies beside the data, unless that is source code.
  const whole = folder.slice(0, folder.length - inside.length) || '/';
  const isWhole =
    folder.endsWith(inside) &&
    isWithin(whole, top) &&
    !projectFileIn(namesIn(await archive.list(whole)));
  return isWhole
    ? { folder: whole, below: [] }
    : { folder, below: inside.split('/').filter(Boolean) };
}

export interface Clues {
  /** The container's own files. */
  live: Files;
  /** The archive has an entry for "." itself, so it was made inside the intended folder. */
  hasTop: boolean;
  /** The archive's first folder that has an entry of its own. */
  firstFolder?: string;
}

/** Finds files of no known database by the mount's names, and by likeness to the live data. */
export async function findFiles(search: Search, clues: Clues): Promise<Layout> {
  const { archive, mount } = search;
  const { live, hasTop } = clues;
  const liveNames = new Set(namesIn(await live.list(mount.destination)));
  const likeness = (entries: Entries): number =>
    namesIn(entries).filter((name) => liveNames.has(name)).length / (liveNames.size || 1);
  const atTop = await archive.list('/');
  const ofTop = likeness(atTop);
  // The live data may have a folder of its own folder's name, as in gitea/gitea.
  const [lone, ...beside] = namesIn(atTop);
  if (!hasTop && lone !== undefined && beside.length === 0) {
    const share = likeness(await archive.list(`/${lone}`));
    if (share >= 0.5 && share > ofTop) return { folder: `/${lone}`, below: [] };
  }
  if (ofTop >= 0.5) return { folder: '/', below: [] };

  const { sure, likely } = namesOf(search);
  const wrapped = await unwrap(archive, clues, liveNames);
  const mayHoldVolumes = wrapped === '/' || wrapped === BACKUP_FOLDER;
  let best = { score: 0, folders: [wrapped] };
  await walk(archive, '/', async (folder, entries) => {
    if (folder === '/') return true;
    const share = likeness(entries);
    // A mere name counts for the folder that tar was given, or for one of the volumes in that.
    const isGiven = folder === wrapped || (mayHoldVolumes && posix.dirname(folder) === wrapped);
    const score =
      (endsWithAny(folder, sure) ? 4 : 0) +
      (share >= 0.5 && ofTop === 0 ? 2 + share : 0) +
      (!hasTop && isGiven && endsWithAny(folder, likely) ? 0.1 : 0);
    // A folder that the live data also has is a part of the data, and not its top.
    if (score === 0 || (await live.stat(mount.destination + folder))) return true;
    if (score > best.score) best = { score, folders: [folder] };
    else if (score === best.score && depthOf(folder) === depthOf(best.folders[0] ?? '/'))
      best.folders.push(folder);
    return true;
  });
  if (best.score === 0 && wrapped === BACKUP_FOLDER) {
    const entries = withoutClutter(await archive.list(wrapped));
    if (entries.length > 1 && entries.every(({ kind }) => kind === 'directory'))
      best.folders = entries.map(({ name }) => `${wrapped}/${name}`);
  }
  const [folder = '/', ...others] = best.folders;
  if (others.length > 0) throw ambiguous('folders that could be the data', best.folders);
  return { folder, below: [] };
}

const depthOf = (path: string): number => path.split('/').filter(Boolean).length;

/** The fallback: the folder that tar was given, if it was given only one. */
async function unwrap(
  archive: Files,
  { hasTop, firstFolder = '/' }: Clues,
  liveNames: Set<string>,
): Promise<string> {
  let folder = '/';
  while (!hasTop) {
    const [lone, ...others] = withoutClutter(await archive.list(folder));
    if (lone?.kind !== 'directory' || others.length > 0 || liveNames.has(lone.name)) break;
    const next = posix.join(folder, lone.name);
    const isWrapper =
      folder === '/' ||
      folder === BACKUP_FOLDER ||
      lone.name === '_data' ||
      isWithin(firstFolder, next);
    if (!isWrapper) break;
    folder = next;
  }
  return folder;
}

function ambiguous(what: string, folders: string[]): InvalidArchive {
  const names = folders.map((folder) => folder.slice(1)).sort();
  return new InvalidArchive(
    `holds several ${what}: ${listSome(names)}`,
    'Say which with --path <folder>.',
  );
}

function noData(engine: Engine, archives: string[], refusal?: Refusal): InvalidArchive {
  if (refusal) return new InvalidArchive(refusal.reason, refusal.hint);
  const cause = `holds no ${engine.title} data directory`;
  if (archives.length > 0)
    return new InvalidArchive(
      `${cause}, but other archives: ${listSome(archives)}`,
      'Unpack it, and import the one that you want.',
      { archives },
    );
  return new InvalidArchive(
    cause,
    `That is the folder with ${engine.layout.markers[0]?.join(' and ') ?? ''} in it. A dump is loaded with the database’s own client.`,
  );
}
