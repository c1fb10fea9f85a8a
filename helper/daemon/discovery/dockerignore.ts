import { Directory, ifPresent } from '../store/directory';
import { visibilityOf } from '../store/host-visibility';
import { SIDE_ROOT_NAME } from '../store/tree-set';
import type { DataMount } from './data-mounts';

/** Warns of snapshots that lie inside the user's project, unless .dockerignore names them. */
export async function inProjectWarnings(mounts: DataMount[]): Promise<string[]> {
  const warnings = new Set<string>();
  for (const { inProject, snapshotRoot } of mounts) {
    if (inProject === undefined) continue;
    const isVisible = (await visibilityOf(inProject)) === 'visible';
    using project = isVisible ? await ifPresent(Directory.open(inProject)) : undefined;
    const ignored = await project?.read('.dockerignore');
    if (ignored?.includes(SIDE_ROOT_NAME)) continue;
    warnings.add(
      `Snapshots are kept in ${snapshotRoot}, inside your project, because its mount has no other place for them. Add the line **/${SIDE_ROOT_NAME} to .dockerignore, or a build will fail or copy them.`,
    );
  }
  return [...warnings];
}
