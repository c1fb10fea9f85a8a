import { InvalidArgumentError, type Command } from 'commander';
import { maxForks, whyUnreachable } from '../../client/forks/request';
import { formatDuration, formatOrigin } from '../../client/format/values';
import type { ForkInfo, ResetResult } from '../../protocol';
import { parseDuration, timeoutOption } from '../arguments';
import { invoke, request } from '../invoke';
import { table } from '../terminal';

export function addFork(program: Command): void {
  const fork = program.command('fork').description('run disposable copies of snapshots');
  fork
    .command('create')
    .description('start a fork, and print its URL')
    .argument('<container>')
    .argument('[snapshot]', '(default: the latest)')
    .option('--name <name>', 'the fork’s name (default: the container’s, with a number)')
    .option('--port <port>', 'where it listens on 127.0.0.1 (default: a free one)', parsePort)
    .option('--ttl <time>', 'how long it lives, as in 30m, 8h or 2d (default: 2h)', parseDuration)
    .addOption(timeoutOption)
    .action(async (container, snapshot, { name, port, ttl, timeout }, command) => {
      const params = { container, snapshot, name, port, ttlSeconds: ttl, timeoutSeconds: timeout };
      await invoke(command, {
        async work({ call }) {
          const result = await call('createFork', { ...params, maxForks: maxForks() });
          const problem = await whyUnreachable(result);
          if (problem) result.warnings.push(`${problem.message} ${problem.hint}`);
          return result;
        },
        // Alone on standard output, for $(…).
        show: ({ url }) => [url],
        aside: (made) => [
          `Started ${made.name} from "${made.snapshot?.name ?? ''}" in ${formatDuration(made.elapsedMs)}. It ends ${ending(made)}.`,
        ],
      });
    });
  fork
    .command('list')
    .alias('ls')
    .description('list forks, oldest first')
    .argument('[container]', '(default: all)')
    .action((container, _, command) => request(command, 'listForks', { container }, showAll));
  fork
    .command('reset')
    .description('put a fork back to its snapshot')
    .argument('<fork>')
    .action((name, _, command) => request(command, 'resetFork', { fork: name }, showReset));
  fork
    .command('delete')
    .aliases(['rm', 'remove'])
    .description('end a fork, and delete its data')
    .argument('<fork>')
    .action(async (name, _, command) => {
      await request(command, 'deleteFork', { fork: name }, (deleted) => [
        `Deleted ${deleted.name}.`,
      ]);
    });
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1024 && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('Give a number from 1024 to 65535.');
}

function ending({ expiresAt }: ForkInfo): string {
  if (expiresAt === undefined) return 'with its client';
  const minutes = Math.max((Date.parse(expiresAt) - Date.now()) / 60_000, 0);
  if (minutes < 1) return `in ${Math.round(minutes * 60)} s`;
  if (minutes < 90) return `in ${Math.round(minutes)} min`;
  return minutes < 48 * 60
    ? `in ${Math.round(minutes / 60)} h`
    : `in ${Math.round(minutes / (24 * 60))} days`;
}

function showAll(forks: ForkInfo[]): string[] {
  if (forks.length === 0) return ['No forks. Start one with "db-rewind fork create <container>".'];
  const rows = forks.map((each) => [
    each.name,
    each.owner,
    each.snapshot ? `${each.snapshot.name}${each.snapshot.deleted ? ' (deleted)' : ''}` : '-',
    ending(each),
    each.url,
  ]);
  return table([['FORK', 'CONTAINER', 'SNAPSHOT', 'ENDS', 'URL'], ...rows]);
}

const showReset = ({ name, snapshot, elapsedMs, reason }: ResetResult): string[] => [
  `Reset ${name} to ${snapshot ? formatOrigin(snapshot, (text) => `"${text}"`) : 'its start'} in ${formatDuration(elapsedMs)}.`,
  ...(reason ? [`It took the slow way, because ${reason}.`] : []),
];
