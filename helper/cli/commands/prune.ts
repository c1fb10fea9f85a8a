import { InvalidArgumentError, type Command } from 'commander';
import { formatAge, plural } from '../../client/format/values';
import type { PruneResult } from '../../protocol';
import { parseDuration, projectOption, selectorOf } from '../arguments';
import { request } from '../invoke';
import { table } from '../terminal';
import { UsageError } from '../usage/words';

export function addPrune(program: Command): void {
  program
    .command('prune')
    .description('delete old snapshots, except pinned ones')
    .argument('[container]', '(default: all, removed ones too)')
    .option('--keep <count>', 'keep this many of each container’s newest', parseCount)
    .option(
      '--older-than <age>',
      'delete only those older than this, as in 12h, 30d or 2w',
      parseDuration,
    )
    .option('--dry-run', 'only say what would be deleted')
    .addOption(projectOption)
    .action(async (container, options, command) => {
      const { keep, olderThan: olderThanSeconds, dryRun, project } = options;
      if (keep === undefined && olderThanSeconds === undefined)
        throw new UsageError(command, 'give --keep, --older-than or both');
      const selector = container === undefined && !project ? {} : selectorOf(command, container);
      await request(command, 'prune', { ...selector, keep, olderThanSeconds, dryRun }, show);
    });
}

function parseCount(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number.');
}

function show({ dryRun, pruned, pinned }: PruneResult): string[] {
  const rows = pruned.map(({ owner, name, createdAt }) => ['', owner, name, formatAge(createdAt)]);
  const nouns = pruned.map(({ kind }) =>
    kind === 'undo' ? 'undo point' : kind === 'checkpoint' ? kind : 'snapshot',
  );
  const count = ['snapshot', 'undo point', 'checkpoint']
    .flatMap((noun) => {
      const { length } = nouns.filter((each) => each === noun);
      return length > 0 ? plural(length, noun) : [];
    })
    .join(' and ');
  return [
    pruned.length === 0 ? 'Nothing to prune.' : `${dryRun ? 'Would delete' : 'Deleted'} ${count}:`,
    ...table(rows),
    ...(pinned.length > 0 ? [`Passed by ${plural(pinned.length, 'pinned snapshot')}.`] : []),
  ];
}
