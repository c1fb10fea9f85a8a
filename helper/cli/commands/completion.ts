import { Argument, type Command } from 'commander';
import { writeText } from '../streams';

export function addCompletion(program: Command): void {
  program
    .command('completion')
    .description('print the script that completes commands and names in a shell')
    .addArgument(
      new Argument('<shell>', 'the shell that it is for').choices(['bash', 'zsh'] as const),
    )
    .action(async (shell) => {
      const { SCRIPTS } = await import('../completion/scripts');
      writeText(process.stdout, SCRIPTS[shell]);
    });
}
