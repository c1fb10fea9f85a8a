import type { Command } from 'commander';
import { runDoctor } from '../../client/doctor';
import { invoke } from '../invoke';
import { table } from '../terminal';

export function addDoctor(program: Command): void {
  program
    .command('doctor')
    .description('check Docker, elevation, the disk and what is kept on it')
    .action(async (_, command) => {
      await invoke(command, {
        work: ({ call }) => runDoctor(() => call('doctor', {})),
        show: (checks) =>
          table(
            checks.flatMap(({ status, name, message, hint }) => [
              [status, name, message],
              ...(hint ? [['', '', hint]] : []),
            ]),
          ),
        failed: (checks) => checks.some(({ status }) => status === 'failed'),
      });
    });
}
