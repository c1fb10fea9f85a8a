import type { Command } from 'commander';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { request } from '../invoke';

export function addDelete(program: Command): void {
  program
    .command('delete')
    .aliases(['rm', 'remove'])
    .description('delete a snapshot or undo point')
    .argument('<container>')
    .argument('<name>')
    .option('--force', 'delete it even if its manifest is damaged')
    .addOption(projectOption)
    .action(async (container, name, { force }, command) => {
      const params = { ...selectorOf(command, container), name, force };
      await request(command, 'delete', params, (deleted) => [
        `Deleted "${deleted[0]?.name ?? name}" of ${ownersOf(deleted)}.${deleted.some(({ pinned }) => pinned) ? ' It was pinned.' : ''}`,
      ]);
    });
}
