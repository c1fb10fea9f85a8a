import type { Command } from 'commander';
import {
  describeNotCompared,
  hasDifferences,
  renderFiles,
  renderTables,
  titleOfDiff,
} from '../../client/format/diff';
import { capitalised, plural } from '../../client/format/values';
import type { ContentsDiff, DiffResult } from '../../protocol';
import { timeoutOption } from '../arguments';
import { invoke } from '../invoke';

/** Matching lines takes quadratic time. After this, one side is printed after the other. */
const MATCHING_LIMIT_MS = 2000;

const all = (sign: string, text: string): string[] => text.split('\n').map((line) => sign + line);

interface Options {
  files?: boolean;
  rows: boolean;
  timeout?: number;
}

export function addDiff(program: Command): void {
  program
    .command('diff')
    .description('show how tables, rows and schema have changed since a snapshot')
    .argument('<container>')
    .argument('<name>')
    .argument('[other name]', 'a snapshot to compare with (default: the live data)')
    .option('--files', 'list every file that differs')
    .option('--no-rows', 'compare only files, which starts no fork and pauses nothing')
    .addOption(timeoutOption('how long the comparing of rows may take (default: 20)'))
    .action(
      async (
        container: string,
        name: string,
        other: string | undefined,
        options: Options,
        command: Command,
      ) => {
        const { structuredPatch } = await import('diff');
        const schemaLines = ({ schema: { before, after } }: ContentsDiff): string[] => {
          // Each side holds only what differs, so all of it is context.
          const limits = { context: Infinity, timeout: MATCHING_LIMIT_MS };
          const patch = structuredPatch('', '', before, after, '', '', limits);
          const lines = patch
            ? (patch.hunks[0]?.lines ?? [])
            : [...all('-', before), ...all('+', after)];
          return lines.map((line) =>
            `${line.slice(0, 1)} ${line.slice(1).replaceAll('\t', '  ')}`.trimEnd(),
          );
        };
        await invoke(command, {
          work: ({ call }) =>
            call('diff', {
              container,
              name,
              other,
              contents: options.rows,
              timeoutSeconds: options.timeout,
            }),
          show: (diff) => [titleOfDiff(diff), ...render(diff, options.files ?? false, schemaLines)],
        });
      },
    );
}

function render(
  diff: DiffResult,
  allFiles: boolean,
  schemaLines: (contents: ContentsDiff) => string[],
): string[] {
  const { contents, added, removed, changed } = diff;
  if (!contents) return renderFiles(diff, allFiles);
  const [schema, files] = [schemaLines(contents), added + removed + changed];
  return [
    ...(hasDifferences(contents)
      ? [
          '',
          `${capitalised(contents.nouns.table)}s`,
          ...renderTables(contents).map((line) => `  ${line}`),
          '',
        ]
      : [`No differences in ${contents.nouns.all}.`]),
    ...(schema.length > 0 ? ['Schema', ...schema] : []),
    describeNotCompared(contents),
    ...(allFiles
      ? renderFiles(diff, true)
      : files > 0
        ? [`On disk, ${plural(files, 'file')} changed. --files lists them.`]
        : []),
  ];
}
