import type { Command } from 'commander';
import { renderVerification } from '../../client/format/reports';
import { projectOption, selectorOf } from '../arguments';
import { invoke } from '../invoke';

export function addVerify(program: Command): void {
  program
    .command('verify')
    .description('check snapshots against their checksums')
    .argument('<container>')
    .argument('[name]', '(default: all of its snapshots)')
    .option('--record', 'first record the checksums that are missing')
    .addOption(projectOption)
    .action(async (container, name, { record }, command) => {
      const params = { ...selectorOf(command, container), name, record };
      await invoke(command, {
        work: ({ call }) => call('verify', params),
        show: ({ snapshots }) => snapshots.flatMap(renderVerification),
        failed: ({ snapshots }) =>
          snapshots.some(({ status, problem }) => status === 'damaged' || problem),
      });
    });
}
