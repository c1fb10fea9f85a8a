// Running the user's own command.
import { spawn } from 'node:child_process';
import { constants, userInfo } from 'node:os';
import { isatty } from 'node:tty';
import { writeLines } from './terminal';

/** Gives the exit code as a shell would. */
export function runAsCaller(
  [program = '', ...args]: string[],
  variables: Record<string, string> = {},
  onSpawn?: (pid?: number) => void,
): Promise<number> {
  leaveSudo();
  return new Promise((resolve) => {
    const child = spawn(program, args, { stdio: 'inherit', env: { ...process.env, ...variables } });
    onSpawn?.(child.pid);
    // A terminal sends Ctrl-C to the command itself, and some take a second one as "now".
    process.on('SIGINT', () => isatty(0) || child.kill('SIGINT'));
    for (const signal of ['SIGTERM', 'SIGHUP'] as const)
      process.on(signal, () => child.kill(signal));
    child.on('exit', (code, signal) =>
      resolve(code ?? 128 + (signal ? constants.signals[signal] : 0)),
    );
    child.on('error', ({ code }: NodeJS.ErrnoException) => {
      const missing = code === 'ENOENT';
      writeLines(process.stderr, [
        `db-rewind: "${program}" ${missing ? 'was not found' : `cannot be run (${code ?? ''})`}.`,
      ]);
      resolve(missing ? 127 : 126);
    });
  });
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
