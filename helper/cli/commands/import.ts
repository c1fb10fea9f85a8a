import { isatty } from 'node:tty';
import type { Command } from 'commander';
import { describeTouched } from '../../client/format/touched';
import { formatBytes, formatDuration } from '../../client/format/values';
import type { ImportResult } from '../../protocol';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { invoke } from '../invoke';
import { UsageError } from '../usage/words';

export function addImport(program: Command): void {
  program
    .command('import')
    .description('make a snapshot from an archive, or from a database’s files')
    .argument('<container>')
    .argument('<file>', 'the archive, or - for standard input')
    .argument('[name]', 'any text (default: the name in the archive, or the file’s)')
    // A base backup's second file comes before the name.
    .allowExcessArguments()
    .option('--force', 'replace a snapshot of the same name')
    .option('--path <folder>', 'the folder in a plain tar that holds the data')
    .option('--mount <path>', 'the data mount that a plain tar is of, where there are several')
    .option('--as <path>', 'where in the container a SQLite database belongs')
    .option('--no-check', 'do not check that a server starts on it')
    .option('--trust', 'keep links that lead outside the data, setuid root and security attributes')
    .addOption(projectOption)
    .action(async (container, file, _, { force, trust, mount, path, as, check }, command) => {
      const { isOtherHalf } = await import('../../client/archive/base-backup');
      const { importFromFiles, importFromStream } = await import('../../client/archive/import');
      const words = command.args.slice(2);
      const isPiped = file === '-';
      const isPair = !isPiped && words[0] !== undefined && isOtherHalf(file, words[0]);
      const others = words.splice(0, isPair ? 1 : 0);
      if (words.length > 1)
        throw new UsageError(command, 'too many arguments. Put a name with spaces in quotes.');
      if (isPiped && isatty(0))
        throw new UsageError(command, '"-" reads the archive from a pipe, and there is none');
      const flags = { force, trust, mount, path, as, check };
      const request = { ...selectorOf(command, container), name: words[0], ...flags };
      await invoke(command, {
        streams: isPiped ? 'stdin' : undefined,
        work: ({ session, options }) =>
          isPiped
            ? importFromStream(session, process.stdin, request, options)
            : importFromFiles(session, [file, ...others], request, options),
        show,
      });
      // A writer that has not finished would keep this process alive.
      if (isPiped) process.stdin.destroy();
    });
}

function show(result: ImportResult): string[] {
  const { snapshot, snapshots, foundIn, elapsedMs } = result;
  const size = formatBytes(snapshots.reduce((sum, { bytes }) => sum + bytes, 0));
  const from = foundIn === undefined ? '' : ` from the folder ${foundIn}`;
  return [
    `Imported "${snapshot.name}" for ${ownersOf(snapshots)} (${size})${from} in ${formatDuration(elapsedMs)}. Restore it to use it.`,
    ...describeTouched(result, snapshots),
  ];
}
