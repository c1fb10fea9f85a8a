import type { Command } from 'commander';
import { renderCompaction } from '../../client/format/reports';
import { projectOption, selectorOf } from '../arguments';
import { request } from '../invoke';

export function addCompact(program: Command): void {
  program
    .command('compact')
    .description('turn the zeros in snapshots into holes, to free disk')
    .argument('<container>')
    .argument('[name]', '(default: all of its snapshots)')
    .addOption(projectOption)
    .action(async (container, name, _, command) => {
      const params = { ...selectorOf(command, container), name };
      await request(command, 'compact', params, renderCompaction);
    });
}
