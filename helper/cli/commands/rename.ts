import type { Command } from 'commander';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { invoke } from '../invoke';

export function addRename(program: Command): void {
  program
    .command('rename')
    .alias('mv')
    .description('rename a snapshot, or keep an undo point by naming it')
    .argument('<container>')
    .argument('<name>')
    .argument('<new-name>')
    .addOption(projectOption)
    .action(async (container, name, newName, _, command) => {
      const params = { ...selectorOf(command, container), name, newName };
      await invoke(command, {
        work: ({ call }) => call('rename', params),
        show: (renamed) => [`Renamed "${name}" of ${ownersOf(renamed)} to "${newName}".`],
      });
    });
}
