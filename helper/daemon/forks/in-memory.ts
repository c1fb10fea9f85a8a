// A parent whose data is on tmpfs. That data cannot be copied, but a fork needs none of it: its own
// files are in the store, at the same path in its container.
import { hasCode } from '../../protocol';
import type { Scope } from '../context/scope';
import type { DataMount } from '../discovery/data-mounts';
import { tmpfsOf } from '../discovery/engine-mounts';
import { examineById } from '../discovery/examine';
import { ownerOf } from '../discovery/owner';
import type { Plan } from '../discovery/plan';
import { requireContainer } from '../discovery/resolve';
import { listContainers } from '../docker/containers';
import { mountOf, readMounts } from '../store/filesystem';
import { MAIN_ROOT } from '../store/tree-set';

/** A `DataMount` with this path has no live data on the host. */
export const NO_HOST_PATH = '';

/** Throws `refusal`, which is why there is no ordinary plan, unless tmpfs is the cause of that. */
export async function planInMemory(
  { context, store }: Scope,
  container: string,
  refusal: unknown,
): Promise<Plan> {
  if (!hasCode(refusal, 'unsupportedSetup')) throw refusal;
  const all = await listContainers(context.docker);
  const database = await examineById(context, requireContainer(all, container).id);
  const tmpfs = database && (await tmpfsOf(database));
  if (!tmpfs) throw refusal;
  const filesystem = await mountOf(store.root, await readMounts());
  const mounts: DataMount[] = [
    {
      destination: tmpfs.destination,
      hostPath: NO_HOST_PATH,
      bindBacked: false,
      filesystem,
      snapshotRoot: MAIN_ROOT,
      stagingRoot: MAIN_ROOT,
      reflinks: (await context.capabilities.ofFiles(store.root, filesystem)).reflink,
    },
  ];
  const target = { ...ownerOf(database.container), database, mounts, skipped: [] };
  return { targets: [target], bystanders: [], mounts, attachedContainers: [], locks: [] };
}
