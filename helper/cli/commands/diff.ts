import type { Command } from 'commander';
import { renderDiff } from '../../client/format/reports';
import { invoke } from '../invoke';

export function addDiff(program: Command): void {
  program
    .command('diff')
    .description('show which tables and files have changed since a snapshot')
    .argument('<container>')
    .argument('<name>')
    .argument('[other name]', 'a snapshot to compare with (default: the live data)')
    .action(
      async (
        container: string,
        name: string,
        other: string | undefined,
        _: unknown,
        command: Command,
      ) => {
        await invoke(command, {
          work: ({ call }) => call('diff', { container, name, other }),
          show: renderDiff,
        });
      },
    );
}
