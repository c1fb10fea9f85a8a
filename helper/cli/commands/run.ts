import { Option, type Command } from 'commander';
import { newTestRun } from '../../client/test-run';
import {
  databaseOf,
  envOption,
  fromOption,
  projectOption,
  restartOption,
  restoreParams,
  timeoutOption,
} from '../arguments';
import { runAsTests } from '../as-caller';
import { invoke } from '../invoke';
import { UsageError } from '../usage/words';
import { showRestored } from './restore';

export function addRun(program: Command): void {
  program
    .command('run')
    .usage('[options] <container> <name> -- <command...>')
    .description('restore or fork a snapshot, then run a command and exit with its code')
    .argument('<container>')
    .argument('<name>')
    .argument('<command...>')
    .addOption(
      new Option(
        '--fork',
        'leave the container’s data alone, and redirect the command to a fork',
      ).conflicts(['from', 'restart', 'preserve']),
    )
    .option('--preserve', 'put your data back afterwards, for a command that cannot be redirected')
    .addOption(envOption)
    .addOption(fromOption)
    .addOption(projectOption)
    .addOption(restartOption)
    .addOption(timeoutOption)
    .action(async (container, name, words, options, command) => {
      const database = databaseOf(command, container);
      if (options.fork) {
        const { runOnFork } = await import('../run/on-fork');
        const { env, timeout: timeoutSeconds } = options;
        return runOnFork(command, { database, snapshot: name, env, timeoutSeconds }, words);
      }
      if (options.env)
        throw new UsageError(
          command,
          '--env names the variable for a fork’s URL, so it needs --fork',
        );
      const params = { ...restoreParams(command, container, name), testRun: newTestRun() };
      if (options.preserve) {
        const { runPreserving } = await import('../run/preserving');
        return runPreserving(command, database, params, words);
      }
      // Standard output belongs to the command.
      await invoke(command, {
        work: ({ call }) => call('restore', params),
        show: showRestored,
        output: process.stderr,
        async afterwards(_, session) {
          process.exitCode = await runAsTests(session, params.testRun, words);
        },
      });
    });
}
