// A frozen database's files are a crash image. Recovering a copy of them once, here, spares every
// restore the wait. The snapshot itself is never written to.
import { NeverStarted, runThrowaway } from '../../docker/throwaway';
import { createTree, openTree, syncBundles, type Bundle } from '../../store/tree-set';
import { keepSettled } from '../../store/standby';
import { newId } from '../../store/store';
import { startCopy } from '../../store/trees';
import type { DataMount } from '../../discovery/data-mounts';
import { MountedFiles } from '../../discovery/mounted-files';
import { RESERVE_BYTES } from '../../catalog/space';
import type { Filling } from './fill';

/** After `failed` the trees are in an unknown state, and must be copied again. */
export async function settle(
  filling: Filling,
  copy: Bundle,
  mounts: DataMount[],
): Promise<'unneeded' | 'settled' | 'failed'> {
  const { context, store, member, manifest, job } = filling;
  const { engine, container, dataPath } = member.database;
  if (!engine.recoveryCommand || context.unsettleable.has(manifest.id)) return 'unneeded';

  const data = new Map<string, string>();
  for (const [index, { destination }] of mounts.entries()) {
    using tree = await openTree(store, copy, index);
    data.set(destination, tree.path);
  }
  const files = new MountedFiles(
    container.mounts.map((mount) => ({ ...mount, hostPath: data.get(mount.destination) })),
  );
  const database = { ...member.database, files };
  const command = await engine.recoveryCommand(database);
  const owner = await files.stat(dataPath);
  if (!command || !owner || container.mounts.some(({ subpath }) => subpath)) return 'unneeded';

  const signal = job.signal ?? new AbortController().signal;
  const throwaway = { like: container, data, command, user: `${owner.uid}:${owner.gid}` };
  const code = await runThrowaway(context.docker, copy.id, throwaway, signal).catch(
    (error: unknown) => {
      // Any other failure may have left it running, and then these trees are of no use.
      if (error instanceof NeverStarted) return error.message;
      throw error;
    },
  );
  if (code !== 0 || (await engine.recoveryCommand(database))) {
    context.log(`Crash recovery of snapshot ${manifest.id} is left to each restore (${code})`);
    context.unsettleable.add(manifest.id);
    return 'failed';
  }

  const settled = { id: newId(), mounts: manifest.mounts.map(({ depot }) => ({ depot })) };
  await keepSettled(store, manifest.id, settled, async () => {
    for (const [index, { reflinks }] of mounts.entries()) {
      using source = await openTree(store, copy, index);
      using base = await openTree(store, manifest, index);
      using target = await createTree(store, settled, index);
      const method = reflinks ? 'reflink' : 'copy_file_range';
      // The copy began with the snapshot's times, so whatever recovery wrote to now has others.
      await startCopy(source, target, {
        method,
        base,
        trustBase: true,
        reserveBytes: 8 * RESERVE_BYTES,
      }).finish(job);
    }
    await syncBundles(store, [settled]);
  });
  return 'settled';
}
