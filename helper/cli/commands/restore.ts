import type { Command } from 'commander';
import { describeRestarts } from '../../client/format/touched';
import { formatDuration, formatMethod, formatTaken } from '../../client/format/values';
import { dryRunRestore, subjectsOf } from '../../client/preview';
import type { RestorePreview, RestoreResult, RestoreStep } from '../../protocol';
import {
  fromOption,
  ownersOf,
  projectOption,
  restartOption,
  restoreParams,
  timeoutOption,
} from '../arguments';
import { invoke, request } from '../invoke';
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
  steps,
  restartReason = '',
  fellBack,
}: RestorePreview): string[] {
  const listOf = (action: RestoreStep['action'], opening: string): string[] => {
    const names = subjectsOf(steps, action);
    return names.length > 0 ? [`${opening}: ${names.join(', ')}.`] : [];
  };
  const interruptions = [
    ...listOf('reload', 'Would reload in place, which ends its connections'),
    ...listOf('restart', 'Would stop and restart'),
    ...(fellBack ? [restartReason] : []),
  ];
  const exchanges = steps.filter((step) => step.action === 'exchange');
  const taken = snapshots[0] ? formatTaken(snapshots[0]) : '';
  return [
    `Would restore "${name}" of ${snapshots.map(({ owner }) => owner).join(', ')}, ${taken}.`,
    ...listOf('copy', 'Would first copy the snapshot, as no standby is ready for'),
    'Would replace, and keep as an undo point:',
    ...table(
      exchanges.map(({ container, destination, volume, subpath, hostPath }) => [
        '',
        container,
        destination,
        volume === undefined
          ? hostPath
          : `volume ${volume}${subpath ? `, subpath ${subpath}` : ''}`,
      ]),
    ),
    ...(interruptions.length > 0
      ? interruptions
      : ['Would restart nothing: no running container uses this data.']),
    ...listOf('expire', 'Would delete these older undo points'),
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
    .addOption(fromOption)
    .addOption(projectOption)
    .addOption(restartOption)
    .addOption(timeoutOption)
    .action(async (container, name, { dryRun }, command) => {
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
    });

  program
    .command('undo')
    .usage('<container> [options]')
    .description('take back the last restore, or redo one that was just undone')
    .argument('[container]')
    .addOption(projectOption)
    .addOption(restartOption)
    .addOption(timeoutOption)
    .action(async (container, _, command) => {
      const params = restoreParams(command, container);
      await request(command, 'undo', params, (result) => [
        `${result.redone ? 'Redid' : 'Undid'} the last restore of ${ownersOf(result.undoPoints)} ${closing(result)}`,
        ...(result.redone ? ['It had been undone. Undo once more to take it back again.'] : []),
        ...describeRestarts(result),
      ]);
    });
}
