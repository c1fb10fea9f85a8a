// Turns the files that differ into the tables that differ.
import { posix } from 'node:path';
import { tableNamer, type Belonging, type Namer } from '../../engines/tables';
import type { Change, EngineName, FileChange, TableChange } from '../../../protocol';
import type { Directory } from '../../store/directory';
import { isWithin } from '../../store/protected';
import { listInside, readWhole } from '../../store/trees';

const MAX_CATALOG_BYTES = 128 << 20;

export interface Side {
  /** By mount destination. */
  trees: Map<string, Directory>;
  engine: EngineName;
  dataPath?: string;
}

/** The tree that holds a path of the container, and the path within that tree. */
function locate({ trees }: Side, path: string): [Directory, string] | undefined {
  const [destination = '', tree] =
    [...trees].sort(([a], [b]) => b.length - a.length).find(([at]) => isWithin(path, at)) ?? [];
  return tree && [tree, posix.relative(destination, path)];
}

/** It takes paths as the container sees them. */
function namerOf(side: Side): Namer {
  const { engine, dataPath = '/' } = side;
  const namer = tableNamer(engine, async (file) => {
    const place = locate(side, posix.join(dataPath, file));
    return place && readWhole(...place, MAX_CATALOG_BYTES);
  });
  return async (path, isDirectory) =>
    path.startsWith(`${dataPath}/`)
      ? namer(path.slice(dataPath.length + 1), isDirectory)
      : undefined;
}

/** Notes on each file whose it is, and sums the files up by table. */
export async function nameTables(
  files: FileChange[],
  before: Side,
  after: Side,
): Promise<TableChange[]> {
  const [nameBefore, nameAfter] = [namerOf(before), namerOf(after)];
  const tables = new Map<string, TableChange & { fates: Set<Change> }>();
  for (const file of files) {
    const ask = (namer: Namer): Promise<Belonging | undefined> =>
      namer(file.path, file.type === 'directory');
    let found = await ask(file.change === 'removed' ? nameBefore : nameAfter);
    if (file.change === 'changed' && !found?.table) found = (await ask(nameBefore)) ?? found;
    if (!found) continue;
    const { database, table, defining, isPartition } = found;
    Object.assign(file, { database, table });
    const key = JSON.stringify([database, table]);
    const sum = tables.get(key) ?? {
      database,
      table,
      change: 'changed',
      bytesChanged: 0,
      fates: new Set(),
    };
    tables.set(key, sum);
    sum.bytesChanged += file.bytesChanged;
    if (defining) sum.fates.add(file.change);
    else if (isPartition && sum.fates.size === 0) {
      const otherSide = file.change === 'added' ? before : after;
      const stays = file.change === 'changed' || (await hasTableOf(otherSide, file));
      sum.fates.add(stays ? 'changed' : file.change);
    }
  }
  // A table that was rewritten has lost one file and gained another.
  return [...tables.values()].map(({ fates, ...sum }) => ({
    ...sum,
    change: fates.size === 1 ? ([...fates][0] ?? 'changed') : 'changed',
  }));
}

async function hasTableOf(side: Side, { path, table }: FileChange): Promise<boolean> {
  const folder = posix.dirname(path);
  const place = locate(side, folder);
  const namer = namerOf(side);
  for (const name of place ? await listInside(...place) : [])
    if ((await namer(`${folder}/${name}`, false))?.table === table) return true;
  return false;
}
