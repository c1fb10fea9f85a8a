import type { Command } from 'commander';
import { formatMeasured } from '../../client/format/reports';
import { formatAge, formatBytes } from '../../client/format/values';
import { expires, type SnapshotInfo } from '../../protocol';
import { projectOption, selectorOf } from '../arguments';
import { invoke } from '../invoke';
import { table } from '../terminal';

export function addList(program: Command): void {
  program
    .command('list')
    .alias('ls')
    .description('list snapshots, newest first')
    .argument('[container]', '(default: all, removed ones too)')
    .option('--all', 'include undo points and checkpoints')
    .option('--measure', 'work out now what each would free, instead of in the background')
    .addOption(projectOption())
    .action(
      async (
        container: string | undefined,
        { all, measure, project }: { all?: boolean; measure?: boolean; project?: boolean },
        command: Command,
      ) => {
        const selector = container === undefined && !project ? {} : selectorOf(command, container);
        let everything: SnapshotInfo[] = [];
        await invoke(command, {
          async work({ call }) {
            everything = await (measure
              ? call('measure', selector)
              : call('list', { ...selector, all: true }));
            return everything.filter((each) => all ?? !expires(each));
          },
          show: (snapshots) => [
            ...show(snapshots, Object.keys(selector).length > 0),
            ...outOfSight(everything, snapshots),
          ],
        });
      },
    );
}

function show(snapshots: SnapshotInfo[], isNamed: boolean): string[] {
  if (snapshots.length === 0)
    return [
      'No snapshots yet. Take one with "db-rewind snapshot <container>".',
      ...(isNamed
        ? ['If the project was moved or renamed, "db-rewind list" shows where they are.']
        : []),
    ];
  const rows = snapshots.map((each) => [
    each.owner,
    each.name,
    formatAge(each.createdAt),
    formatBytes(each.bytes),
    each.disk ? formatMeasured(each.disk.freesBytes, each.disk) : '-',
    notes(each),
  ]);
  const heading = ['CONTAINER', 'NAME', 'TAKEN', 'SIZE', 'FREES', 'NOTES'];
  return [...table([heading, ...rows]), ...total(snapshots)];
}

/** An owner that has no row would otherwise seem to hold no disk. */
function outOfSight(everything: SnapshotInfo[], shown: SnapshotInfo[]): string[] {
  const listed = new Set(shown.map(({ owner }) => owner));
  const others = new Set(everything.map(({ owner }) => owner).filter((each) => !listed.has(each)));
  if (others.size === 0) return [];
  const hasCheckpoints = everything.some(
    ({ owner, kind }) => others.has(owner) && kind === 'checkpoint',
  );
  const what = hasCheckpoints ? 'checkpoints or undo points' : 'undo points';
  return [`Only ${what} are left of ${[...others].join(', ')}. --all lists them.`];
}

function total(snapshots: SnapshotInfo[]): string[] {
  const owners = [...new Map(snapshots.map(({ owner, disk }) => [owner, disk])).values()];
  const measured = owners.filter((disk) => disk !== undefined);
  if (measured.length < owners.length) return [];
  const bytes = measured.reduce((sum, { totalBytes }) => sum + totalBytes, 0);
  const estimated = measured.some((disk) => disk.estimated);
  return ['', `On disk, with undo points and standbys: ${formatMeasured(bytes, { estimated })}.`];
}

function notes({
  kind,
  lastUsedAt,
  pinned,
  branch,
  problem,
  description,
  kept,
  foreign,
  folder,
}: SnapshotInfo): string {
  if (problem) return `${problem.message} ${problem.hint}`;
  const kinds = {
    manual: false,
    automatic: 'automatic',
    undo: 'undo point',
    checkpoint: 'checkpoint',
  };
  return [
    kinds[kind],
    description,
    kept && 'kept',
    lastUsedAt && 'last used',
    pinned && 'pinned',
    branch && `on ${branch}`,
    foreign && `of another folder, ${folder ?? ''}`,
  ]
    .filter(Boolean)
    .join(', ');
}
