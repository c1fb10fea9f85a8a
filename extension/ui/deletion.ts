import { plural } from '../../helper/client/format/values';
import type { SnapshotInfo } from '../../helper/protocol';
import { confirm } from './notify';
import { answered } from './pickers';
import { lines, quoted } from './text';

const MOST_LISTED = 10;

/** Names what is about to go. Declining ends the command. */
export async function confirmDeletion(
  doomed: Pick<SnapshotInfo, 'name' | 'owner' | 'pinned'>[],
): Promise<void> {
  const detail = lines(
    ...doomed
      .slice(0, MOST_LISTED)
      .map(
        ({ name, owner, pinned }) =>
          `${quoted(name)} of ${owner}${pinned ? ', which is pinned' : ''}`,
      ),
    doomed.length > MOST_LISTED && `and ${doomed.length - MOST_LISTED} more`,
    '',
    'This cannot be undone.',
  );
  answered(await confirm(`Delete ${plural(doomed.length, 'snapshot')}?`, detail, 'Delete'));
}
