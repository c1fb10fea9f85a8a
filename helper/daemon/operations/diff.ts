import { constants } from 'node:fs';
import type { Change, DiffResult, FileChange, Params } from '../../protocol';
import { Directory, Scope } from '../store/directory';
import type { Store } from '../store/store';
import { compareTrees, pathInContainer } from '../store/trees';
import type { Context } from '../context/context';
import { nameTables, type Side } from './diff/tables';
import { describeOne } from '../catalog/describe';
import type { Operation } from '../context/operation';
import { makePlan } from '../discovery/plan';
import { openSnapshot, type OpenSnapshot } from '../catalog/reading';

const MOST_LISTED = 5000;

const TYPES: Partial<Record<number, FileChange['type']>> = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'directory',
  [constants.S_IFLNK]: 'link',
};

export async function diff(
  context: Context,
  { container, name, other }: Params<'diff'>,
  operation: Operation,
): Promise<DiffResult> {
  using store = await context.openStore();
  using scope = new Scope();
  const open = (which: string): Promise<OpenSnapshot> =>
    openSnapshot(context, store, scope, operation, { container, name: which });
  const first = await open(name);
  const second = other === undefined ? undefined : await open(other);
  const before = sideOf(first);
  const after = second
    ? sideOf(second)
    : await liveSide(context, store, scope, container, operation);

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
    for (const { path, change, mode, bytes } of found.differences) {
      const type = TYPES[mode & constants.S_IFMT] ?? 'other';
      files.push({ path: pathInContainer(destination, path), change, type, bytesChanged: bytes });
    }
  }
  const tables = await nameTables(files, before, after);
  const isAtRest = first.manifest.mode === 'stop' && second?.manifest.mode === 'stop';
  if (before.engine === 'mysql' && !isAtRest)
    operation.warn('InnoDB writes tables late: a recent change may so far be only in its log.');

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
    ...operation.timing(),
  };
}

const largest = <T extends { bytesChanged: number }>(all: T[]): T[] =>
  all.toSorted((a, b) => b.bytesChanged - a.bytesChanged).slice(0, MOST_LISTED);

function sideOf({ manifest: { mounts, engine, dataPath }, trees }: OpenSnapshot): Side {
  const places = trees.map((tree, index) => [mounts[index]?.destination ?? '', tree] as const);
  return { trees: new Map(places), engine, dataPath };
}

/** The database goes on running, so a busy one shows a blur of several moments. */
async function liveSide(
  context: Context,
  store: Store,
  scope: Scope,
  container: string,
  operation: Operation,
): Promise<Side> {
  const side: Side = { trees: new Map(), engine: 'generic' };
  for (const { database, mounts } of (await makePlan(context, store, { container })).members) {
    if (database.container.state === 'running') {
      operation.enter('flushing');
      const objection = await database.engine.flush(database);
      if (objection) operation.warn(`Recent changes may not show, because ${objection}.`);
    }
    Object.assign(side, { engine: database.engine.name, dataPath: database.dataPath });
    for (const { destination, hostPath } of mounts)
      side.trees.set(destination, scope.add(await Directory.open(hostPath)));
  }
  return side;
}
