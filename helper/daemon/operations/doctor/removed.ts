// The disk that removed containers still hold.
import type { Check } from '../../../protocol';
import { ofOwner, ownersIn, usableIn } from '../../catalog/lookup';
import { megabytes } from '../../catalog/space';
import type { Scope } from '../../context/scope';
import { isRemoved, reclaimCommand } from '../../discovery/removed';
import { listContainers } from '../../docker/containers';
import { measureOwner } from '../../jobs/disk-use';
import { isCheckpoint, isProjectPart, isSnapshot, type CatalogEntry } from '../../store/manifest';

const counted = (count: number, noun: string): string[] =>
  count === 0 ? [] : [`${count} ${noun}${count === 1 ? '' : 's'}`];

export async function checkRemoved(
  scope: Scope,
  catalog: CatalogEntry[],
  signal: AbortSignal | undefined,
): Promise<Check[]> {
  const all = await listContainers(scope.context.docker);
  const checks: Check[] = [];
  for (const owner of [...ownersIn(catalog)].filter((each) => isRemoved(each, all))) {
    const left = usableIn(ofOwner(catalog, owner));
    // Measure again, because deleting a volume leaves its shared blocks to the snapshots alone.
    const measuring = measureOwner(scope, owner, catalog, { signal });
    const { totalBytes, estimated } = await measuring.catch((error: unknown) => {
      signal?.throwIfAborted();
      scope.context.log(`Could not work out the sizes of ${owner}`, error);
      return { totalBytes: left.reduce((sum, { bytes }) => sum + bytes, 0), estimated: true };
    });
    const points = left.filter(({ kind }) => kind === 'undo').length;
    const checkpoints = left.filter(isCheckpoint).length;
    const what = [
      ...counted(left.length - points - checkpoints, 'snapshot'),
      ...counted(points, 'undo point'),
      ...counted(checkpoints, 'checkpoint'),
    ];
    const folders = [...new Set(left.flatMap(({ folder }) => folder ?? []))].sort();
    const whose =
      folders.length > 1 ? ` They are of the projects in ${folders.join(' and ')}.` : '';
    const pins = left.some(({ pinned }) => pinned) ? ' Pinned ones stay until you unpin them.' : '';
    const parts = left.some((each) => isSnapshot(each) && isProjectPart(each))
      ? ' Snapshots of its whole project go only with --project.'
      : '';
    checks.push({
      name: 'Removed container',
      status: 'warning',
      message: `${owner} has been removed, and still holds ${estimated ? 'about ' : ''}${megabytes(totalBytes)} in ${what.join(' and ')}.${whose}`,
      hint: `If you no longer need that data, run "${reclaimCommand(owner, all, catalog)}".${pins}${parts}`,
      bytes: totalBytes,
    });
  }
  return checks;
}
