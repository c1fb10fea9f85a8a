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
import { parseSeconds } from '../arguments';
import { request } from '../invoke';

/** Matching lines takes quadratic time. After this, one side is printed after the other. */
const MATCHING_LIMIT_MS = 2000;

/** The library is loaded only for this command. */
type Matcher = typeof import('diff').structuredPatch;

const all = (sign: string, text: string): string[] => text.split('\n').map((line) => sign + line);

export function addDiff(program: Command): void {
  program
    .command('diff')
    .description('show how tables, rows and schema have changed since a snapshot')
    .argument('<container>')
    .argument('<name>')
    .argument('[other name]', 'a snapshot to compare with (default: the live data)')
    .option('--files', 'list every file that differs')
    .option('--no-rows', 'compare only files, which starts no fork and pauses nothing')
    .option('--timeout <seconds>', 'how long comparing rows may take (default: 20)', parseSeconds)
    .action(async (container, name, other, { files = false, rows, timeout }, command) => {
      const { structuredPatch } = await import('diff');
      const params = { container, name, other, contents: rows, timeoutSeconds: timeout };
      await request(command, 'diff', params, (diff) => [
        titleOfDiff(diff),
        ...render(diff, files, structuredPatch),
      ]);
    });
}

function schemaLines({ schema: { before, after } }: ContentsDiff, match: Matcher): string[] {
  // Each side holds only what differs, so all of it is context.
  const patch = match('', '', before, after, '', '', {
    context: Infinity,
    timeout: MATCHING_LIMIT_MS,
  });
  const lines = patch ? (patch.hunks[0]?.lines ?? []) : [...all('-', before), ...all('+', after)];
  return lines.map((line) =>
    `${line.slice(0, 1)} ${line.slice(1).replaceAll('\t', '  ')}`.trimEnd(),
  );
}

function render(diff: DiffResult, allFiles: boolean, match: Matcher): string[] {
  const { contents, added, removed, changed } = diff;
  if (!contents) return renderFiles(diff, allFiles);
  const [schema, files] = [schemaLines(contents, match), added + removed + changed];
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
