import type { ForkInfo } from '../../protocol';
import { isSameFolder } from '../catalog/ownership';
import { ownersNamed } from '../discovery/resolve';
import { describeFork } from '../forks/describe';
import { readCatalog } from '../store/catalog';
import type { StoreVerb } from './context';

/** Oldest first. */
export const listForks: StoreVerb<'listForks'> = async (scope, params) => {
  const [named] = (await ownersNamed(scope, params)) ?? [];
  const catalog = await readCatalog(scope.store, named && [named.owner]);
  const found: ForkInfo[] = [];
  for (const fork of scope.context.forks.all) {
    const { owner, folder } = fork.template.parent;
    if (!named || (named.owner === owner && (await isSameFolder(named.folder, folder))))
      found.push(describeFork(fork, catalog));
  }
  return found;
};
