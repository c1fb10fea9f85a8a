import type { Command } from 'commander';
import { formatDuration, formatMethod } from '../../client/format/values';
import type { RestoreResult } from '../../protocol';
import { ownersOf, projectOption, restoreSettings, selectorOf, timeoutOption } from '../arguments';
import { invoke } from '../invoke';

function closing({ elapsedMs, method, restarted }: RestoreResult): string {
  return `in ${formatDuration(elapsedMs)} (${formatMethod(method)}).${restarted ? '' : ' It stays stopped.'}`;
}

export const showRestored = (result: RestoreResult): string[] => [
  `Restored ${ownersOf(result.snapshots)} to "${result.name}" ${closing(result)}`,
];

export function addRestore(program: Command): void {
  program
    .command('restore')
    .usage('<container> [name] [options]')
    .description('go back to a snapshot, keeping what it replaces as an undo point')
    .argument('[container]')
    .argument('[name]', 'a snapshot or undo point (default: the latest snapshot)')
    .addOption(projectOption())
    .addOption(timeoutOption())
    .action(
      async (
        container: string | undefined,
        name: string | undefined,
        _: unknown,
        command: Command,
      ) => {
        const params = { ...selectorOf(command, container), ...restoreSettings(command), name };
        await invoke(command, { work: ({ call }) => call('restore', params), show: showRestored });
      },
    );

  program
    .command('undo')
    .usage('<container> [options]')
    .description('bring back what the last restore or undo replaced')
    .argument('[container]')
    .addOption(projectOption())
    .addOption(timeoutOption())
    .action(async (container: string | undefined, _: unknown, command: Command) => {
      const params = { ...selectorOf(command, container), ...restoreSettings(command) };
      await invoke(command, {
        work: ({ call }) => call('undo', params),
        show: (result) => [
          `Undid the last restore of ${ownersOf(result.snapshots)} ${closing(result)}`,
        ],
      });
    });
}
