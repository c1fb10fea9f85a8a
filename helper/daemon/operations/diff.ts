import { constants } from 'node:fs';
import type { Change, DiffResult, FileChange, Params, Timed } from '../../protocol';
import { describeOne } from '../catalog/describe';
import { openSnapshot, type OpenSnapshot } from '../catalog/reading';
import type { OperationScope } from '../context/scope';
import { mountedServers } from '../discovery/observe';
import { makePlan, withSavedMounts } from '../discovery/plan';
import { resolveOwners } from '../discovery/resolve';
import type { SavedMounts } from '../discovery/saved-files';
import { engineNamed } from '../engines/registry';
import { Directory } from '../store/directory';
import { compareTrees, pathInContainer } from '../store/trees';
import { first } from '../util/first';
import { isWithin } from '../util/paths';
import { ResourceStack } from '../util/resource-stack';
import type { StoreVerb } from './context';
import { diffOnForks } from './diff/on-forks';
import { nameTables, type DiffInput } from './diff/tables';

const MOST_LISTED = 5000;

const TYPES: Partial<Record<number, FileChange['type']>> = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'directory',
  [constants.S_IFLNK]: 'link',
};

export const diff: StoreVerb<'diff'> = async (scope, params) => {
  const { caveats, otherMounts, ...files } = await diffFiles(scope, params);
  const contents = params.contents ? await diffOnForks(scope, params, files) : undefined;
  contents?.notCompared.push(
    ...otherMounts.map((mount) => `what the changed files in ${mount} hold`),
  );
  if (!contents) for (const caveat of caveats) scope.operation.warn(caveat);
  return { ...files, contents, ...scope.operation.timing() };
};

/** `caveats` say what the files may not show. `otherMounts` changed, but hold no database. */
async function diffFiles(
  scope: OperationScope,
  { container, folder, name, other }: Params<'diff'>,
): Promise<Omit<DiffResult, keyof Timed> & { caveats: string[]; otherMounts: string[] }> {
  const { store, operation } = scope;
  const caveats: string[] = [];
  const otherMounts: string[] = [];
  using resources = new ResourceStack();
  const scopes = await resolveOwners(scope, { container, folder });
  const open = (which: string): Promise<OpenSnapshot> =>
    openSnapshot(scope, resources, { container, scopes, name: which });
  const first = await open(name);
  const second = other === undefined ? undefined : await open(other);
  const before = inputOf(first);
  const live = { container, held: first.manifest, caveats };
  const after = second ? inputOf(second) : await liveInput(scope, resources, live);

  operation.enter('comparing');
  const files: FileChange[] = [];
  let bytesCompared = 0;
  for (const destination of new Set([...before.trees.keys(), ...after.trees.keys()])) {
    const [old, now] = [before.trees.get(destination), after.trees.get(destination)];
    if (!old || !now) {
      operation.warn(`Only one side has ${destination}, so it was not compared.`);
      continue;
    }
    const found = await compareTrees(old, now, operation.job());
    bytesCompared += found.bytesCompared;
    if (found.differences.length > 0 && !isWithin(before.dataPath ?? '', destination))
      otherMounts.push(destination);
    for (const { path, change, mode, bytes } of found.differences) {
      const type = TYPES[mode & constants.S_IFMT] ?? 'other';
      files.push({ path: pathInContainer(destination, path), change, type, bytesChanged: bytes });
    }
  }
  const tables = await nameTables(files, before, after);
  const isAtRest = first.manifest.mode === 'stop' && second?.manifest.mode === 'stop';
  if (before.engine.comparing.diffCaveat && !isAtRest)
    caveats.push(before.engine.comparing.diffCaveat);

  const count = (change: Change): number => files.filter((each) => each.change === change).length;
  return {
    from: await describeOne(store, first.manifest),
    to: second && (await describeOne(store, second.manifest)),
    tables: largest(tables),
    files: largest(files).sort((a, b) => (a.path < b.path ? -1 : 1)),
    added: count('added'),
    removed: count('removed'),
    changed: count('changed'),
    bytesChanged: files.reduce((sum, { bytesChanged }) => sum + bytesChanged, 0),
    bytesCompared,
    caveats,
    otherMounts,
  };
}

const largest = <T extends { bytesChanged: number }>(all: T[]): T[] =>
  all.toSorted((a, b) => b.bytesChanged - a.bytesChanged).slice(0, MOST_LISTED);

function inputOf({ manifest: { mounts, engine, dataPath }, trees }: OpenSnapshot): DiffInput {
  const places = trees.map((tree, index) => [mounts[index]?.destination ?? '', tree] as const);
  return { trees: new Map(places), engine: engineNamed(engine), dataPath };
}

/** The database goes on running, so the files of a busy one are not all from one moment. */
async function liveInput(
  scope: OperationScope,
  resources: ResourceStack,
  { container, held, caveats }: { container: string; held: SavedMounts; caveats: string[] },
): Promise<DiffInput> {
  // Comparing changes nothing, so every mount of the snapshot is included, even protected ones.
  const all = withSavedMounts(() => ({ ...held, leftOut: undefined }));
  const { database, mounts } = first((await makePlan(scope, { container }, all)).targets);
  if (database.container.state === 'running') {
    scope.operation.enter('flushing');
    for (const running of await mountedServers(scope.context.docker, database)) {
      const objection = await running.engine.durability.flush(running);
      if (objection) caveats.push(`Recent changes may not show, because ${objection}.`);
    }
  }
  const trees = new Map<string, Directory>();
  for (const { destination, hostPath } of mounts)
    trees.set(destination, resources.add(await Directory.open(hostPath)));
  return { trees, engine: database.engine, dataPath: database.dataPath };
}
