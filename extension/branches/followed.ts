import { RewindError } from '../../helper/protocol';
import type { Catalog } from '../model/catalog';
import { isUsable, type TargetNode } from '../model/nodes';
import { quoted } from '../ui/text';

/** The databases that `names` lists, or with none, the Compose projects of the folder at `path`. */
export function followedIn(
  { roots, databases }: Catalog,
  path: string,
  names: string[],
): TargetNode[] {
  if (names.length === 0) {
    return roots.filter(
      (root) => root.kind === 'project' && root.belongsTo.includes(path) && isUsable(root),
    );
  }
  return names.map((name) => {
    const services = databases.filter(({ service }) => name === service);
    const database =
      databases.find(({ owner, container }) => name === owner || name === container?.name) ??
      services.find(({ meantIn }) => meantIn.includes(path)) ??
      services.find(({ belongsTo }) => belongsTo.includes(path));
    if (database) return database;
    throw new RewindError(
      'containerNotFound',
      `No container with data is called ${quoted(name)}, so this branch’s state was not saved.`,
      'Correct the setting "rewind.branchContainers".',
    );
  });
}
