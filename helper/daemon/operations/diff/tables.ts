// Turns the files that differ into the tables that differ.
import { posix } from 'node:path';
import type { Change, FileChange, TableChange } from '../../../protocol';
import { asMount, MountedFiles } from '../../discovery/mounted-files';
import type { TableLocation, TableResolver } from '../../engines/capabilities/comparing';
import type { Engine } from '../../engines/engine';
import type { Directory } from '../../store/directory';

const MAX_CATALOG_BYTES = 128 << 20;

export interface DiffInput {
  /** By mount destination. */
  trees: Map<string, Directory>;
  engine: Engine;
  dataPath?: string;
}

const filesOf = ({ trees }: DiffInput): MountedFiles =>
  new MountedFiles([...trees].map(([destination, { path }]) => asMount(destination, path)));

/** The resolver takes paths as the container sees them. */
function resolverOf(input: DiffInput): TableResolver {
  const { engine, dataPath = '/' } = input;
  const resolver = engine.comparing.tableResolver?.(async (file) => {
    const bytes = await filesOf(input).readBytes(`${dataPath}/${file}`, MAX_CATALOG_BYTES + 1);
    return bytes && bytes.length <= MAX_CATALOG_BYTES ? bytes : undefined;
  });
  return async (path, isDirectory) =>
    path.startsWith(`${dataPath}/`)
      ? resolver?.(path.slice(dataPath.length + 1), isDirectory)
      : undefined;
}

/** Sets `database` and `table` on each changed file, and sums the changes by table. */
export async function nameTables(
  files: FileChange[],
  before: DiffInput,
  after: DiffInput,
): Promise<TableChange[]> {
  const [nameBefore, nameAfter] = [resolverOf(before), resolverOf(after)];
  const tables = new Map<string, TableChange & { fates: Set<Change> }>();
  for (const file of files) {
    const ask = (resolver: TableResolver): Promise<TableLocation | undefined> =>
      resolver(file.path, file.type === 'directory');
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
      const otherInput = file.change === 'added' ? before : after;
      const stays = file.change === 'changed' || (await hasTableOf(otherInput, file));
      sum.fates.add(stays ? 'changed' : file.change);
    }
  }
  // A table that was rewritten has lost one file and gained another.
  return [...tables.values()].map(({ fates, ...sum }) => ({
    ...sum,
    change: fates.size === 1 ? ([...fates][0] ?? 'changed') : 'changed',
  }));
}

async function hasTableOf(input: DiffInput, { path, table }: FileChange): Promise<boolean> {
  const folder = posix.dirname(path);
  const resolver = resolverOf(input);
  for (const { name } of await filesOf(input).list(folder))
    if ((await resolver(`${folder}/${name}`, false))?.table === table) return true;
  return false;
}
