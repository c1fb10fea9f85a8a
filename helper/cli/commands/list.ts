import type { Command } from 'commander';
import { formatMeasured } from '../../client/format/reports';
import { formatAge, formatBytes, plural } from '../../client/format/values';
import { expires, isLeftByTests, type SnapshotInfo } from '../../protocol';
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
    .option('--unfold', 'as --all, with a row for each undo point that tests left')
    .option('--measure', 'work out now what each would free, instead of in the background')
    .addOption(projectOption)
    .action(async (container, { unfold, all = unfold, measure, project }, command) => {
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
          ...show(snapshots, Object.keys(selector).length > 0, unfold),
          ...workBeforeTests(everything),
          ...outOfSight(everything, snapshots),
        ],
      });
    });
}

function show(snapshots: SnapshotInfo[], isNamed: boolean, unfold = false): string[] {
  if (snapshots.length === 0)
    return [
      'No snapshots yet. Take one with "db-rewind snapshot <container>".',
      ...(isNamed
        ? ['If the project was moved or renamed, "db-rewind list" shows where they are.']
        : []),
    ];
  const rows = snapshots.flatMap((each) => {
    const alike =
      !unfold && isLeftByTests(each)
        ? snapshots.filter((other) => other.owner === each.owner && isLeftByTests(other))
        : [each];
    return alike[0] === each ? [alike.length > 1 ? foldedRow(each, alike) : rowOf(each)] : [];
  });
  const heading = ['CONTAINER', 'NAME', 'TAKEN', 'SIZE', 'FREES', 'NOTES'];
  return [...table([heading, ...rows]), ...total(snapshots)];
}

const rowOf = (snapshot: SnapshotInfo): string[] => [
  snapshot.owner,
  snapshot.name,
  formatAge(snapshot.imported?.takenAt ?? snapshot.createdAt),
  formatBytes(snapshot.bytes),
  snapshot.disk ? formatMeasured(snapshot.disk.freesBytes, snapshot.disk) : '-',
  notes(snapshot),
];

const foldedRow = ({ owner, createdAt }: SnapshotInfo, all: SnapshotInfo[]): string[] => [
  owner,
  `(${plural(all.length, 'undo point')})`,
  formatAge(createdAt),
  ...['-', '-', 'left by tests: --unfold lists them'],
];

/** For each owner whose latest work is what tests replaced. */
function workBeforeTests(everything: SnapshotInfo[]): string[] {
  const work = everything.filter(({ holds }) => holds === 'work');
  return work
    .filter((each) => each.beforeTests && work.find(({ owner }) => owner === each.owner) === each)
    .map(
      ({ owner, name, createdAt }) =>
        `Your data from before the tests was set aside ${formatAge(createdAt)}. To go back: db-rewind restore ${owner} ${name}`,
    );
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

function notes(snapshot: SnapshotInfo): string {
  const { problem, holds } = snapshot;
  if (problem) return `${problem.message} ${problem.hint}`;
  return [
    snapshot.kind !== 'manual' && (snapshot.kind === 'undo' ? 'undo point' : snapshot.kind),
    snapshot.description,
    (holds === 'tests' || holds === 'unknown') && 'left by tests',
    holds === 'copy' && 'nothing new',
    snapshot.kept && 'kept',
    snapshot.imported && `imported ${formatAge(snapshot.createdAt)}`,
    snapshot.lastUsedAt && 'last used',
    snapshot.pinned && 'pinned',
    snapshot.branch && `on ${snapshot.branch}`,
    snapshot.foreign && `of another folder, ${snapshot.folder ?? ''}`,
  ]
    .filter(Boolean)
    .join(', ');
}
