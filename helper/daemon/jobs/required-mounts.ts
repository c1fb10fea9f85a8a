// Which folders a helper in a container needs besides Docker's data root. Bind-mounted data is
// exchanged with trees in a side root above it, so one mount must hold both.
import { delimiter, dirname } from 'node:path';
import { CONTAINED, type ContainedSettings } from '../../protocol/launch';
import type { Context } from '../context/context';
import { MOUNTS_LABEL } from '../discovery/coverage';
import { examineById, otherDataPathsOf, type ExaminedContainer } from '../discovery/examine';
import { sourceOf } from '../discovery/host-path';
import type { PlacedMount } from '../discovery/mounted-files';
import { listContainers, type ContainerSummary } from '../docker/containers';
import { generic } from '../engines/generic';
import { readCatalog } from '../store/catalog';
import { confine, inDataRoot, missedFolders, visibilityOf } from '../store/host-visibility';
import { SYSTEM_PLACES, withinRenameOf } from '../store/side-root';
import { MAIN_ROOT, snapshotRootsOf } from '../store/tree-set';
import { isWithin, overlaps } from '../util/paths';

/** A folder is mounted at its own path, where it must not hide programs that run as root. */
function mayBeMounted(folder: string): boolean {
  const programs = [
    process.execPath,
    CONTAINED.home,
    ...(process.env.PATH?.split(delimiter) ?? []),
  ];
  return !SYSTEM_PLACES.test(folder) && !programs.some((path) => path && overlaps(path, folder));
}

/** The highest folder in which a side root for the entries of `parent` could lie. */
async function topOf(parent: string): Promise<string> {
  return (await withinRenameOf(parent).catch(() => [])).find(mayBeMounted) ?? parent;
}

export function confineTo({ dataRoot, folders }: ContainedSettings): void {
  confine({ dataRoot, folders: folders ?? [], hostView: folders && CONTAINED.hostView });
}

export class RequiredMounts {
  /** The containers that need no extra folder. A container's mounts never change. */
  private readonly needNothing = new Set<string>();
  /** The folders that were visible at the start. Mounting the others again would not help. */
  private readonly visibleAtStart: Promise<string[]>;
  private snapshotRoots?: string[];

  constructor(
    private readonly context: Context,
    private readonly settings: ContainedSettings,
  ) {
    confineTo(settings);
    this.visibleAtStart = withVisibility('visible', settings.folders ?? []);
  }

  /** The folders that the next helper must mount, or undefined if this helper lacks none. */
  async foldersForSuccessor(): Promise<string[] | undefined> {
    const { folders: mounted, mayAskForFolders } = this.settings;
    const all = await listContainers(this.context.docker);
    if (!mayAskForFolders) return undefined;
    const ofContainers = await Promise.all(all.map((each) => this.foldersOf(each).catch(() => [])));
    this.snapshotRoots ??= await this.foldersOfSnapshots();
    const needed = [...ofContainers.flat(), ...this.snapshotRoots, ...missedFolders];
    // An empty list asks for a view of the machine, which is needed to judge links and mounts.
    if (!mounted) return needed.length > 0 ? [] : undefined;
    const visibleAtStart = await this.visibleAtStart;
    const tops = await Promise.all([...new Set(needed)].map(topOf));
    const lacking = (await withVisibility('mountable', tops)).filter(
      (folder) =>
        mayBeMounted(folder) && (!mounted.includes(folder) || visibleAtStart.includes(folder)),
    );
    if (lacking.length === 0) return undefined;
    const wanted = [...new Set([...lacking, ...(await withVisibility('visible', mounted))])];
    return wanted.filter((inner) => !wanted.some((o) => o !== inner && isWithin(inner, o)));
  }

  private async foldersOf({ id }: ContainerSummary): Promise<string[]> {
    const { docker } = this.context;
    const database = this.needNothing.has(id) ? undefined : await examineById(this.context, id);
    if (!database) return [];
    const sources = await Promise.all(
      (await dataMounts(database)).map((mount) => sourceOf(docker, id, mount)),
    );
    const folders = sources.flatMap(({ path }) => (path && !inDataRoot(path) ? dirname(path) : []));
    // A database may yet move some of its data into a folder that it has mounted.
    const hasBindMount = database.container.mounts.some(({ type }) => type === 'bind');
    const mayGrow = database.engine !== generic && hasBindMount;
    if (folders.length === 0 && !mayGrow) this.needNothing.add(id);
    return folders;
  }

  private async foldersOfSnapshots(): Promise<string[]> {
    using store = await this.context.openStore();
    return [...snapshotRootsOf((await readCatalog(store)).map(({ manifest }) => manifest))]
      .filter((snapshotRoot) => snapshotRoot !== MAIN_ROOT && !inDataRoot(snapshotRoot))
      .map(dirname);
  }
}

async function dataMounts(database: ExaminedContainer): Promise<PlacedMount[]> {
  const { container, engine, files, dataPath } = database;
  const labelled = container.labels[MOUNTS_LABEL]?.split(',') ?? [];
  const paths = [
    ...labelled.map((name) => name.trim()).filter(Boolean),
    ...(engine === generic ? [] : [dataPath, ...(await otherDataPathsOf(database))]),
  ];
  const homes = await Promise.all(paths.map(async (path) => (await files.locate(path)).mount));
  return files.mounts.filter(
    (mount) =>
      mount.writable &&
      (mount.type === 'volume' ||
        homes.includes(mount) ||
        (engine !== generic && isWithin(mount.destination, dataPath))),
  );
}

async function withVisibility(
  wanted: 'visible' | 'mountable',
  folders: string[],
): Promise<string[]> {
  const found = await Promise.all(folders.map((each) => visibilityOf(each).catch(() => undefined)));
  return folders.filter((_, index) => found[index] === wanted);
}
