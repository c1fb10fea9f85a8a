import { isatty } from 'node:tty';
import type { Command } from 'commander';
import { formatBytes, formatDuration } from '../../client/format/values';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { invoke } from '../invoke';
import { EXIT_FAILED, takeOverStdout } from '../streams';
import { UsageError } from '../usage/words';

export function addExport(program: Command): void {
  program
    .command('export')
    .description('write a snapshot to an archive')
    .argument('<container>')
    .argument('<name>')
    .argument('<file>', 'the archive, or - for standard output')
    .option('--force', 'replace the file if it exists')
    .addOption(projectOption)
    .action(async (container, name, file, { force }, command) => {
      const request = { ...selectorOf(command, container), name };
      const isPiped = file === '-';
      if (isPiped && isatty(1))
        throw new UsageError(command, 'an archive is not text, so send it to a pipe or a file');
      if (isPiped) takeOverStdout();
      // Exiting, unlike dying, removes the unfinished file.
      for (const signal of ['SIGTERM', 'SIGHUP'])
        process.on(signal, () => process.exit(EXIT_FAILED));
      const { exportToFile, exportToStream } = await import('../../client/archive/export');
      await invoke(command, {
        streams: isPiped ? 'stdout' : undefined,
        output: isPiped ? process.stderr : undefined,
        work: ({ session, options }) =>
          isPiped
            ? exportToStream(session, request, process.stdout, options)
            : exportToFile(session, { ...request, file, force }, options),
        show: ({ snapshot, snapshots, archiveBytes, elapsedMs }) => [
          `Exported "${snapshot.name}" of ${ownersOf(snapshots)}${isPiped ? '' : ` to ${file}`} (${formatBytes(archiveBytes)}) in ${formatDuration(elapsedMs)}.`,
        ],
      });
    });
}
