import { formatMeasured } from '../../helper/client/format/reports';
import { formatBytes } from '../../helper/client/format/values';
import type { SnapshotInfo } from '../../helper/protocol';
import type { Node } from '../model/nodes';
import type { Services } from '../services';
import { labelOf, shortAge } from '../ui/descriptions';
import { runOperation } from '../ui/operation';
import { noSnapshots } from '../ui/pickers';
import { dotted, lines } from '../ui/text';

/** Of the clicked row, or from the palette, of everything. */
export async function diskUsage(services: Services, node?: Node): Promise<void> {
  const { selector = {} } = (node && 'target' in node ? node.target : node) ?? {};
  const all = await runOperation(services, ['Measuring', 'snapshots'], 'measure', selector);
  if (all.length === 0) throw noSnapshots();
  const owners = [...new Set(all.map(({ owner }) => owner))].sort();
  const report = owners.flatMap((owner) =>
    section(
      owner,
      all.filter((each) => each.owner === owner),
    ),
  );
  await services.reports.show('Rewind Disk Usage', lines(...report).trimEnd());
}

const row = (size: string, frees: string, name: string): string =>
  `${size.padStart(9)}  ${frees.padStart(14)}  ${name}`;

function section(owner: string, snapshots: SnapshotInfo[]): string[] {
  const total = snapshots.find(({ disk }) => disk)?.disk;
  return [
    total
      ? `${owner}: ${formatMeasured(total.totalBytes, total)} on disk, with undo points and standby`
      : owner,
    row('Size', 'Deleting frees', 'Name'),
    ...snapshots.map((snapshot) => {
      const { bytes, disk, formerName, createdAt } = snapshot;
      const frees = disk ? formatMeasured(disk.freesBytes, disk) : 'unknown';
      return row(
        formatBytes(bytes),
        frees,
        dotted(formerName ?? labelOf(snapshot), shortAge(createdAt)),
      );
    }),
    '',
  ];
}
