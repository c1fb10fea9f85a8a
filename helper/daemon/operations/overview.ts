import type { Overview, WithEngineTitle } from '../../protocol';
import { describeEntries, markForeign } from '../catalog/describe';
import type { Context } from '../context/context';
import { withOrigin } from '../discovery/describe';
import { describeContainers, type Seen } from '../discovery/describe-all';
import { engineNamed } from '../engines/registry';
import { describeFork } from '../forks/describe';
import { forksOf } from '../forks/registry';
import { trackerOf } from '../jobs/writes/tracker';
import { readCatalog, type CatalogMemory } from '../store/catalog';

/** Every change brings a request from each open view, so most of an answer is kept for the next. */
const memories = new WeakMap<Context, { seen: Map<string, Seen>; manifests: CatalogMemory }>();

export async function overview(context: Context): Promise<Overview> {
  const memory = memories.get(context) ?? {
    seen: new Map<string, Seen>(),
    manifests: new Map() as CatalogMemory,
  };
  memories.set(context, memory);
  using store = await context.openStore();
  const containers = await describeContainers(context, store, memory.seen);
  const catalog = await readCatalog(store, undefined, memory.manifests);
  const states = await trackerOf(context).statesOf(store, containers, catalog);
  return {
    containers: await Promise.all(
      containers.map(async (each) => ({
        ...withEngineTitle(await withOrigin(store, each).catch(() => each)),
        live: states.get(each.id),
      })),
    ),
    // A view needs no passwords.
    forks: forksOf(context).all.map((fork) => ({ ...describeFork(fork, catalog), url: undefined })),
    snapshots: (await markForeign(await describeEntries(store, catalog), containers)).map(
      withEngineTitle,
    ),
  };
}

const withEngineTitle = <T extends { engine: string }>(item: T): WithEngineTitle<T> => ({
  ...item,
  engineTitle: engineNamed(item.engine).shortTitle,
});
