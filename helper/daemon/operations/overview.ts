import type { WithEngineTitle } from '../../protocol';
import { describeEntries, markForeign } from '../catalog/describe';
import { withOrigin } from '../discovery/describe';
import { describeContainers } from '../discovery/describe-all';
import { engineNamed } from '../engines/registry';
import { describeFork } from '../forks/describe';
import { readCatalog } from '../store/catalog';
import type { StoreVerb } from './context';

export const overview: StoreVerb<'overview'> = async (scope) => {
  const { context, store } = scope;
  const containers = await describeContainers(scope, context.overviewCache);
  const catalog = await readCatalog(store, undefined, context.catalogMemory);
  const states = await context.writes.statesOf(store, containers, catalog);
  return {
    containers: await Promise.all(
      containers.map(async (each) => ({
        ...withEngineTitle(await withOrigin(store, each).catch(() => each)),
        live: states.get(each.id),
      })),
    ),
    // A view needs no passwords.
    forks: context.forks.all.map((fork) => ({ ...describeFork(fork, catalog), url: undefined })),
    snapshots: (await markForeign(await describeEntries(store, catalog), containers)).map(
      withEngineTitle,
    ),
  };
};

const withEngineTitle = <T extends { engine: string }>(item: T): WithEngineTitle<T> => ({
  ...item,
  engineTitle: engineNamed(item.engine).shortTitle,
});
