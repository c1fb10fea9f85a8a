import type { Command } from 'commander';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { invoke } from '../invoke';

export function addDelete(program: Command): void {
  program
    .command('delete')
    .description('delete a snapshot or undo point')
    .argument('<container>')
    .argument('<name>')
    .addOption(projectOption())
    .action(async (container: string, name: string, _: unknown, command: Command) => {
      const params = { ...selectorOf(command, container), name };
      await invoke(command, {
        work: ({ call }) => call('delete', params),
        show: (deleted) => [`Deleted "${deleted[0]?.name ?? name}" of ${ownersOf(deleted)}.`],
      });
    });
}
