import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Watch } from '../../context/watchdog';
import { watchdogScript } from './script';

/** For a helper that runs on Docker's own machine. */
export async function startWatchdogProcess(dockerSocket: string): Promise<Watch> {
  const script = [process.execPath, ...process.execArgv, __filename];
  const { args, env } = watchdogScript([...script, 'recover', dockerSocket, String(process.pid)]);
  // A session of its own keeps it out of reach of a signal to the helper's group.
  const child = spawn('/bin/sh', args, {
    detached: true,
    env: { ...process.env, ...env },
    stdio: ['pipe', 'inherit', 'inherit'],
  });
  await once(child, 'spawn');
  const ended = once(child, 'exit');
  return {
    ended,
    async dismiss() {
      child.kill('SIGKILL');
      await ended;
    },
  };
}
