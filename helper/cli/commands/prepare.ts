import type { Command } from 'commander';
import { formatDuration } from '../../client/format/values';
import { databaseOf, envOption, ownersOf, projectOption, timeoutOption } from '../arguments';
import { leaveSudo } from '../as-caller';
import { invoke } from '../invoke';

export function addPrepare(program: Command): void {
  program
    .command('prepare')
    .usage('<container> <name> --inputs <glob...> [options] -- <command...>')
    .description('build a snapshot by running a command against a fork, unless it is up to date')
    .argument('<container>')
    .argument('<name>')
    .argument('<command...>', 'it migrates and seeds the database, and is redirected to a fork')
    .requiredOption('--inputs <glob...>', 'the files that it is built from')
    .option('--from-snapshot <name>', 'begin with this snapshot, and not with an empty database')
    .option('--force', 'build it even if it is up to date, or replaces one that was taken by hand')
    .addOption(envOption)
    .addOption(projectOption)
    .addOption(timeoutOption)
    .action(async (container, name, words, { timeout, ...recipe }, command) => {
      const { prepareSnapshots } = await import('../../client/forks/prepare');
      await invoke(command, {
        work({ session, options, clearProgress }) {
          const onCommand = (): void => {
            clearProgress();
            leaveSudo();
          };
          const database = databaseOf(command, container);
          const cwd = options.folder ?? '/';
          const build = { ...recipe, database, name, command: words, timeoutSeconds: timeout };
          return prepareSnapshots(session, { ...build, cwd, onCommand }, options);
        },
        show: ({ built, snapshots, elapsedMs }) => [
          built
            ? `Built "${name}" of ${ownersOf(snapshots)} in ${formatDuration(elapsedMs)}.`
            : `"${name}" of ${ownersOf(snapshots)} is up to date.`,
        ],
      });
    });
}
