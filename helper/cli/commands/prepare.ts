import type { Command } from 'commander';
import { formatDuration } from '../../client/format/values';
import { envOption, timeoutOption } from '../arguments';
import { leaveSudo } from '../as-caller';
import { invoke } from '../invoke';

interface Options {
  inputs: string[];
  fromSnapshot?: string;
  env?: string[];
  force?: boolean;
  timeout?: number;
}

export function addPrepare(program: Command): void {
  program
    .command('prepare')
    .usage('<container> <name> --inputs <glob...> [options] -- <command...>')
    .description('build a snapshot by running a command against a fork, unless it is up to date')
    .argument('<container>')
    .argument('<name>')
    .argument('<command...>', 'it migrates and seeds the database at DATABASE_URL')
    .requiredOption('--inputs <glob...>', 'the files that it is built from')
    .option('--from-snapshot <name>', 'begin with this snapshot, and not with an empty database')
    .option('--force', 'build it even if it is up to date, or replaces one that was taken by hand')
    .addOption(envOption())
    .addOption(timeoutOption())
    .action(
      async (
        container: string,
        name: string,
        words: string[],
        { timeout, ...recipe }: Options,
        command: Command,
      ) => {
        const { prepareSnapshot } = await import('../../client/forks/prepare');
        await invoke(command, {
          work({ session, options, clearProgress }) {
            const onCommand = (): void => {
              clearProgress();
              leaveSudo();
            };
            const build = { ...recipe, container, name, command: words, timeoutSeconds: timeout };
            return prepareSnapshot(
              session,
              { ...build, cwd: options.folder ?? '/', onCommand },
              options,
            );
          },
          show: ({ built, snapshot, elapsedMs }) => [
            built
              ? `Built "${snapshot.name}" of ${snapshot.container} in ${formatDuration(elapsedMs)}.`
              : `"${snapshot.name}" of ${snapshot.container} is up to date.`,
          ],
        });
      },
    );
}
