// A frozen database's files are a crash image. Recovering a copy of them once, here, spares every
// restore the wait. The snapshot itself is never written to.
import { RESERVE_BYTES } from '../../catalog/space';
import type { DataMount } from '../../discovery/data-mounts';
import { savedFiles } from '../../discovery/saved-files';
import { NeverStarted, runThrowaway } from '../../docker/throwaway';
import { keepRecovered } from '../../store/standby';
import { newId } from '../../store/store';
import { createTree, openTree, syncTreeSets, type TreeSet } from '../../store/tree-set';
import { startCopy } from '../../store/trees';
import type { FillContext } from './fill-context';

/** After `failed` the trees are in an unknown state, and must be copied again. */
export async function recoverAhead(
  fill: FillContext,
  copy: TreeSet,
  mounts: DataMount[],
): Promise<'unneeded' | 'recovered' | 'failed'> {
  const { context, store, target, manifest, job } = fill;
  const { engine, container, dataPath } = target.database;
  if (!engine.durability.recoveryCommand || context.unrecoverableAhead.has(manifest.id))
    return 'unneeded';

  const files = await savedFiles(store, container, manifest, copy);
  const data = new Map(
    files.mounts.flatMap(({ destination, hostPath }) =>
      hostPath ? [[destination, hostPath] as const] : [],
    ),
  );
  const database = { ...target.database, files };
  const command = await engine.durability.recoveryCommand(database);
  const owner = await files.stat(dataPath);
  if (!command || !owner) return 'unneeded';

  const signal = job.signal ?? new AbortController().signal;
  const throwaway = { like: container, data, command, user: `${owner.uid}:${owner.gid}` };
  const code = await runThrowaway(context.docker, copy.id, throwaway, signal).catch(
    (error: unknown) => {
      // Any other failure may have left it running, and then these trees are of no use.
      if (error instanceof NeverStarted) return error.message;
      throw error;
    },
  );
  if (code !== 0 || (await engine.durability.recoveryCommand(database))) {
    context.log(`Crash recovery of snapshot ${manifest.id} is left to each restore (${code})`);
    context.unrecoverableAhead.add(manifest.id);
    return 'failed';
  }

  const recovered = {
    id: newId(),
    mounts: manifest.mounts.map(({ depot }) => ({ depot })),
  };
  await keepRecovered(store, manifest.id, recovered, async () => {
    for (const [index, { reflinks }] of mounts.entries()) {
      using source = await openTree(store, copy, index);
      using base = await openTree(store, manifest, index);
      using tree = await createTree(store, recovered, index);
      const method = reflinks ? 'reflink' : 'copy_file_range';
      // The copy kept the snapshot's file times, so a file with the same time is one that recovery
      // left alone, and can be shared with the snapshot without reading it.
      await startCopy(source, tree, {
        method,
        base,
        trustBase: true,
        reserveBytes: 8 * RESERVE_BYTES,
      }).finish(job);
    }
    await syncTreeSets(store, [recovered]);
  });
  return 'recovered';
}
