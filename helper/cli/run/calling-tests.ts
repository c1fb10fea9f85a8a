// A restore that a test script asks for, as in "pretest". The tests outlast this command, so a
// second process stays behind, to tell the helper when they have ended.
import { spawn, spawnSync } from 'node:child_process';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt } from '../../client/files';
import { beginTests, endTests, TEST_RUN_VARIABLE } from '../../client/test-run';
import { openSession } from '../invoke';

/** That process's way in. No container's name begins with an underscore. */
export const WATCH_TESTS = '__watch-tests';
const LOOK_EVERY_MS = 50;

export interface CallingTests {
  testRun: string;
  /** The package manager or test runner, if it has to be watched and can be. */
  pid?: number;
}

/** Undefined if nothing shows that tests are calling. */
export function findCallingTests(env = process.env): CallingTests | undefined {
  const inherited = env[TEST_RUN_VARIABLE];
  if (inherited) return { testRun: inherited };
  const isTestScript = /(^|[^a-z]|^pre)(tests?|e2e)([^a-z]|$)/i.test(env.npm_lifecycle_event ?? '');
  if (!isTestScript && !env.PYTEST_CURRENT_TEST) return undefined;
  const pid = firstAboveShells(process.ppid);
  return { testRun: `${hostname()} ${pid ?? process.pid}`, pid };
}

function firstAboveShells(pid: number): number | undefined {
  const { stdout } = spawnSync('ps', ['-o', 'ppid=', '-o', 'comm=', '-p', String(pid)]);
  const [, parent, program = ''] = /^\s*(\d+)\s+(.*)/.exec(String(stdout)) ?? [];
  if (parent === undefined || pid <= 1) return undefined;
  return /(^|\/)(a|ba|da|z)?sh$|\.sh$/.test(program) ? firstAboveShells(Number(parent)) : pid;
}

export function leaveWatcher({ testRun, pid }: CallingTests): void {
  if (pid === undefined) return;
  const args = [process.argv[1] ?? '', WATCH_TESTS, testRun, String(pid)];
  spawn(process.execPath, args, { detached: true, stdio: 'ignore' })
    .on('error', () => undefined)
    .unref();
}

export async function watchTests([testRun = '', pid]: string[]): Promise<void> {
  const session = openSession('never');
  const isAlive = (): boolean => attempt(() => process.kill(Number(pid), 0)) ?? false;
  if ((await beginTests(session, testRun))?.isHeld === false) {
    while (isAlive() && session.isOpen) await sleep(LOOK_EVERY_MS);
    await endTests(session, testRun);
  }
  await session.close();
}
