// Running the user's own command.
import { once } from 'node:events';
import { constants, userInfo } from 'node:os';
import { isatty } from 'node:tty';
import spawn from 'cross-spawn';
import { Session } from '../client/session';
import { beginTests, endTests, TEST_RUN_VARIABLE } from '../client/test-run';
import { writeLines } from './terminal';

/** Gives the exit code as a shell would. */
export async function runAsCaller(
  [program = '', ...args]: string[],
  variables: Record<string, string>,
  onSpawn?: (pid?: number) => void,
): Promise<number> {
  leaveSudo();
  try {
    const child = spawn(program, args, { stdio: 'inherit', env: { ...process.env, ...variables } });
    onSpawn?.(child.pid);
    // A terminal sends Ctrl-C to the command itself, and some take a second one as "now".
    process.on('SIGINT', () => isatty(0) || child.kill('SIGINT'));
    for (const signal of ['SIGTERM', 'SIGHUP'] as const)
      process.on(signal, () => child.kill(signal));
    const [code, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
    return code ?? 128 + constants.signals[signal];
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const reason = code === 'ENOENT' ? 'was not found' : `cannot be run (${code ?? message})`;
    writeLines(process.stderr, [`db-rewind: "${program}" ${reason}.`]);
    return code === 'ENOENT' ? 127 : 126;
  }
}

/** Runs the command that `testRun`'s restore was for, and gives its exit code. */
export async function runAsTests(
  session: Session,
  testRun: string,
  words: string[],
  onSpawn?: (pid?: number) => void,
): Promise<number> {
  await beginTests(session, testRun);
  const code = await runAsCaller(words, { [TEST_RUN_VARIABLE]: testRun }, onSpawn);
  // A helper that has gone is not started again for this.
  if (session.isOpen) await endTests(session, testRun);
  return code;
}

/** Under sudo, the calling user is the one who typed it. */
export function leaveSudo(): void {
  const { SUDO_UID, SUDO_GID, SUDO_USER } = process.env;
  if (process.getuid?.() !== 0 || !SUDO_UID || !SUDO_GID || !SUDO_USER) return;
  (process as { initgroups?: (user: string, group: number) => void }).initgroups?.(
    SUDO_USER,
    Number(SUDO_GID),
  );
  process.setgid?.(Number(SUDO_GID));
  process.setuid?.(Number(SUDO_UID));
  Object.assign(process.env, { HOME: userInfo().homedir, USER: SUDO_USER, LOGNAME: SUDO_USER });
}
