import type { Command } from 'commander';
import { formatAge, formatBytes, plural } from '../../client/format/values';
import { hasCode, type HelperStatus } from '../../protocol';
import { invoke, type Invocation } from '../invoke';
import { table } from '../terminal';

type Status = ({ running: true } & HelperStatus) | { running: false; pid: null };

const NOT_RUNNING = ['The helper is not running.'];

async function statusOf({ call }: Invocation): Promise<Status> {
  try {
    return { running: true, ...(await call('status', {})) };
  } catch (error) {
    if (hasCode(error, 'helperNotRunning', 'helperDied')) return { running: false, pid: null };
    throw error;
  }
}

export function addHelper(program: Command): void {
  const helper = program
    .command('helper')
    .description('show or stop the process that works as root for this version');
  helper
    .command('status')
    .description('show whether it is running, without starting it')
    .action(async (_, command) => {
      await invoke(command, { passive: true, work: statusOf, show });
    });
  helper
    .command('stop')
    .description('let it finish its operations, end its forks and exit')
    .action(async (_, command) => {
      await invoke(command, {
        passive: true,
        async work(invocation) {
          const { running, pid } = await statusOf(invocation);
          if (running) await invocation.session.stopHelper();
          return { stopped: running, pid };
        },
        show: ({ pid }) => (pid === null ? NOT_RUNNING : [`Stopped the helper (process ${pid}).`]),
      });
    });
}

function show(status: Status): string[] {
  if (!status.running) return NOT_RUNNING;
  return table([
    ['Process', `${status.pid}, version ${status.version}, started ${formatAge(status.startedAt)}`],
    status.container ? ['Container', status.container] : ['Docker', status.endpoint],
    [
      'Work',
      `${plural(status.operations, 'operation')}, ${plural(status.backgroundJobs, 'background job')}, ${plural(status.forks, 'fork')}`,
    ],
    ['Memory', formatBytes(status.memoryBytes)],
    ...(status.log ? [['Log', status.log]] : []),
  ]);
}
