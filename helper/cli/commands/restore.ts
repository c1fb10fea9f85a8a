import type { Command } from 'commander';
import { describeRestarts } from '../../client/format/touched';
import { formatDuration, formatMethod, formatTaken } from '../../client/format/values';
import { dryRunRestore } from '../../client/preview';
import type { RestorePreview, RestoreResult } from '../../protocol';
import {
  fromOption,
  ownersOf,
  projectOption,
  restartOption,
  restoreParams,
  timeoutOption,
} from '../arguments';
import { invoke } from '../invoke';
import { findCallingTests, leaveWatcher } from '../run/calling-tests';
import { table } from '../terminal';

function closing({ elapsedMs, method, restarted }: RestoreResult): string {
  return `in ${formatDuration(elapsedMs)} (${formatMethod(method)}).${restarted ? '' : ' It stays stopped.'}`;
}

export const showRestored = (result: RestoreResult): string[] => [
  `Restored ${ownersOf(result.undoPoints)} to "${result.name}" ${closing(result)}`,
  ...describeRestarts(result),
];

function showPreview({
  name,
  snapshots,
  replaced,
  touched,
  restartReason = '',
  fellBack,
}: RestorePreview): string[] {
  const namesOf = (action: string): string =>
    touched
      .filter((each) => each.action === action)
      .map((each) => each.name)
      .join(', ');
  const [reloaded, restarted] = [namesOf('reloaded'), namesOf('restarted')];
  const owners = snapshots.map(({ owner }) => owner).join(', ');
  const taken = snapshots[0] ? formatTaken(snapshots[0]) : '';
  return [
    `Would restore "${name}" of ${owners}, ${taken}.`,
    'Would replace, and keep as an undo point:',
    ...table(
      replaced.map(({ container, destination, volume, subpath, hostPath }) => [
        '',
        container,
        destination,
        volume === undefined
          ? hostPath
          : `volume ${volume}${subpath ? `, subpath ${subpath}` : ''}`,
      ]),
    ),
    ...[
      reloaded && `Would reload in place, which ends its connections: ${reloaded}.`,
      restarted && `Would stop and restart: ${restarted}.`,
      fellBack ? restartReason : '',
      touched.length > 0 ? '' : 'Would restart nothing: no running container uses this data.',
    ].filter(Boolean),
    'Nothing was changed.',
  ];
}

export function addRestore(program: Command): void {
  program
    .command('restore')
    .usage('<container> [name] [options]')
    .description('go back to a snapshot, keeping what it replaces as an undo point')
    .argument('[container]')
    .argument('[name]', 'a snapshot or undo point (default: the latest snapshot)')
    .option('--dry-run', 'only say what would be replaced and restarted, and give the warnings')
    .addOption(fromOption())
    .addOption(projectOption())
    .addOption(restartOption())
    .addOption(timeoutOption())
    .action(
      async (
        container: string | undefined,
        name: string | undefined,
        { dryRun }: { dryRun?: boolean },
        command: Command,
      ) => {
        const params = restoreParams(command, container, name);
        if (dryRun) {
          await invoke(command, {
            work: ({ call }) => dryRunRestore(call, params),
            show: showPreview,
          });
          return;
        }
        const tests = findCallingTests();
        const restored = await invoke(command, {
          work: ({ call }) => call('restore', { ...params, testRun: tests?.testRun }),
          show: showRestored,
        });
        if (restored && tests) leaveWatcher(tests);
      },
    );

  program
    .command('undo')
    .usage('<container> [options]')
    .description('take back the last restore, or redo one that was just undone')
    .argument('[container]')
    .addOption(projectOption())
    .addOption(restartOption())
    .addOption(timeoutOption())
    .action(async (container: string | undefined, _: unknown, command: Command) => {
      const params = restoreParams(command, container);
      await invoke(command, {
        work: ({ call }) => call('undo', params),
        show: (result) => [
          `${result.redone ? 'Redid' : 'Undid'} the last restore of ${ownersOf(result.undoPoints)} ${closing(result)}`,
          ...(result.redone ? ['It had been undone. Undo once more to take it back again.'] : []),
          ...describeRestarts(result),
        ],
      });
    });
}
