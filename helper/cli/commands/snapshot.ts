import { Option, type Command } from 'commander';
import { describeTouched } from '../../client/format/touched';
import { formatDuration, formatMethod } from '../../client/format/values';
import { currentBranch } from '../../client/git';
import { wantsStandby } from '../../client/standby';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { invoke } from '../invoke';

export function addSnapshot(program: Command): void {
  program
    .command('snapshot')
    .usage('<container> [name] [options]')
    .description('save the data of a container, or of a fork')
    .argument('[container]')
    .argument('[name]', 'any text (default: the date and time)')
    .option('--force', 'replace a snapshot of the same name')
    .addOption(
      new Option('--mode <mode>', 'pause the database, or stop it cleanly')
        .choices(['auto', 'freeze', 'stop'] as const)
        .default('auto' as const),
    )
    .addOption(
      new Option('--reflink <when>', 'share blocks with the live data, as cp does')
        .choices(['auto', 'always', 'never'] as const)
        .default('auto' as const),
    )
    .addOption(projectOption)
    .action(async (container, name, { force, mode, reflink }, command) => {
      const params = { ...selectorOf(command, container), name, force, mode, reflink };
      await invoke(command, {
        work({ call, options: { folder } }) {
          const branch = folder && currentBranch(folder);
          return call('snapshot', { ...params, branch, standby: wantsStandby() });
        },
        show: (result) => [
          ...(result.stopReason ? [result.stopReason] : []),
          `Saved "${result.name}" of ${ownersOf(result.snapshots)} in ${formatDuration(result.elapsedMs)} (${formatMethod(result.method)}).`,
          ...describeTouched(result, result.snapshots),
        ],
      });
    });
}
