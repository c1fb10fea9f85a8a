import type { ForkInfo } from '../../protocol';
import { isSameFolder } from '../catalog/ownership';
import { ownersNamed } from '../discovery/resolve';
import { describeFork } from '../forks/describe';
import { readCatalog } from '../store/catalog';
import type { VerbHandler } from './context';

/** Oldest first. */
export const listForks: VerbHandler<'listForks'> = async (context, params) => {
  using store = await context.openStore();
  const [scope] = (await ownersNamed(context, store, params)) ?? [];
  const catalog = await readCatalog(store, scope && [scope.owner]);
  const found: ForkInfo[] = [];
  for (const fork of context.forks.all) {
    const { owner, folder } = fork.template.parent;
    if (!scope || (scope.owner === owner && (await isSameFolder(scope.folder, folder))))
      found.push(describeFork(fork, catalog));
  }
  return found;
};
