import { Option, type Command } from 'commander';
import { spawnable, type Spawnable } from '../../client/programs';
import { newTestRun } from '../../client/test-run';
import { RewindError } from '../../protocol';
import {
  databaseOf,
  envOption,
  fromOption,
  projectOption,
  restartOption,
  restoreParams,
  timeoutOption,
} from '../arguments';
import { invoke } from '../invoke';
import { runAsTests } from '../run/as-tests';
import { EXIT_FAILED } from '../streams';
import { showRestored } from './restore';

interface Options {
  fork?: boolean;
  preserve?: boolean;
  env?: string[];
  timeout?: number;
}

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
    .addOption(envOption())
    .addOption(fromOption())
    .addOption(projectOption())
    .addOption(restartOption())
    .addOption(timeoutOption())
    .action(
      async (
        container: string,
        name: string,
        words: string[],
        options: Options,
        command: Command,
      ) => {
        const start = startFor(command, words);
        const database = databaseOf(command, container);
        if (options.fork) {
          const { runOnFork } = await import('../run/on-fork');
          const { env, timeout: timeoutSeconds } = options;
          return runOnFork(command, { database, snapshot: name, env, timeoutSeconds }, start);
        }
        if (options.env)
          command.error('error: --env names the variable for a fork’s URL, so it needs --fork');
        const params = { ...restoreParams(command, container, name), testRun: newTestRun() };
        if (options.preserve)
          return (await import('../run/preserving')).runPreserving(
            command,
            database,
            params,
            start,
          );
        // Standard output belongs to the command.
        const restored = await invoke(command, {
          work: ({ call }) => call('restore', params),
          show: showRestored,
          output: process.stderr,
          async afterwards(_, session) {
            process.exitCode = await runAsTests(session, params.testRun, start);
          },
        });
        if (!restored) process.exitCode = EXIT_FAILED;
      },
    );
}

/** Before anything is restored for a command that cannot start. */
function startFor(command: Command, words: string[]): Spawnable {
  try {
    return spawnable(words);
  } catch (error) {
    if (error instanceof RewindError) command.error(`error: ${error.message}`);
    throw error;
  }
}
