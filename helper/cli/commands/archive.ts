import type { Command } from 'commander';
import type { ImportRequest } from '../../client/archive';
import { formatBytes, formatDuration } from '../../client/format/values';
import { invoke } from '../invoke';
import { EXIT_FAILED } from '../terminal';

export function addExport(program: Command): void {
  program
    .command('export')
    .description('write a snapshot to a .tar.gz archive')
    .argument('<container>')
    .argument('<name>')
    .argument('<file>')
    .option('--force', 'replace the file if it exists')
    .action(
      async (
        container: string,
        name: string,
        file: string,
        { force }: { force?: boolean },
        command: Command,
      ) => {
        // Exiting, unlike dying, removes the unfinished file.
        for (const signal of ['SIGTERM', 'SIGHUP'])
          process.on(signal, () => process.exit(EXIT_FAILED));
        const { exportToFile } = await import('../../client/archive');
        await invoke(command, {
          work: ({ session, options }) =>
            exportToFile(session, { container, name, file, force }, options),
          show: ({ snapshot, archiveBytes, elapsedMs }) => [
            `Exported "${snapshot.name}" of ${snapshot.container} to ${file} (${formatBytes(archiveBytes)}) in ${formatDuration(elapsedMs)}.`,
          ],
        });
      },
    );
}

type ImportOptions = Pick<ImportRequest, 'force' | 'trust' | 'mount'>;

export function addImport(program: Command): void {
  program
    .command('import')
    .description('make a snapshot from an exported archive, or from a tar of a data directory')
    .argument('<container>')
    .argument('<file>')
    .argument('[name]', '(default: the name in the archive, or the file’s)')
    .option('--force', 'replace a snapshot of the same name')
    .option('--trust', 'keep links that lead outside the data, setuid root and security attributes')
    .option('--mount <path>', 'the data mount that a plain tar is of, where there are several')
    .action(
      async (
        container: string,
        file: string,
        name: string | undefined,
        { force, trust, mount }: ImportOptions,
        command: Command,
      ) => {
        const { importFromFile } = await import('../../client/archive');
        const request = { container, file, name, force, trust, mount };
        await invoke(command, {
          work: ({ session, options }) => importFromFile(session, request, options),
          show: ({ snapshot, elapsedMs }) => [
            `Imported "${snapshot.name}" for ${snapshot.container} (${formatBytes(snapshot.bytes)}) in ${formatDuration(elapsedMs)}. Restore it to use it.`,
          ],
        });
      },
    );
}
