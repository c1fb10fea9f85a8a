import type { Command } from 'commander';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { request } from '../invoke';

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
      await request(command, 'rename', params, (renamed) => [
        `Renamed "${name}" of ${ownersOf(renamed)} to "${newName}".`,
      ]);
    });
}
