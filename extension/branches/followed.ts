import { RewindError } from '../../helper/protocol';
import { belongsTo, type Catalog } from '../model/catalog';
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
      (root) => root.kind === 'project' && belongsTo(root.folder, path) && isUsable(root),
    );
  }
  return names.map((name) => {
    const database = databases.find(
      ({ owner, service, container }) =>
        name === owner ||
        name === container?.name ||
        (name === service && belongsTo(container?.folder, path)),
    );
    if (database) return database;
    throw new RewindError(
      'containerNotFound',
      `No container with data is called ${quoted(name)}, so this branch’s state was not saved.`,
      'Correct the setting "rewind.branchContainers".',
    );
  });
}
