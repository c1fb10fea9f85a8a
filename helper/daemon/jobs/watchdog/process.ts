import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Watch } from '../../context/watchdog';
import { requireStarted, watchdogScript } from './script';

/** For a helper that runs on Docker's own machine. */
export async function startWatchdogProcess(dockerSocket: string): Promise<Watch> {
  const script = [process.execPath, ...process.execArgv, __filename];
  const { args, env } = watchdogScript([...script, 'recover', dockerSocket, String(process.pid)]);
  // A session of its own keeps it out of reach of a signal to the helper's group.
  const child = spawn('/bin/sh', args, {
    detached: true,
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const ended = once(child, 'exit');
  await requireStarted(child.stdout, ended);
  return {
    ended,
    async dismiss() {
      child.kill('SIGKILL');
      await ended;
    },
  };
}
