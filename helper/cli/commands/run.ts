import { spawn } from 'node:child_process';
import { constants, userInfo } from 'node:os';
import { isatty } from 'node:tty';
import type { Command } from 'commander';
import {
  fromOption,
  projectOption,
  restartOption,
  restoreParams,
  timeoutOption,
} from '../arguments';
import { invoke } from '../invoke';
import { EXIT_FAILED, writeLines } from '../terminal';
import { showRestored } from './restore';

export function addRun(program: Command): void {
  program
    .command('run')
    .usage('[options] <container> <name> -- <command...>')
    .description('restore a snapshot, then run a command and exit with its code')
    .argument('<container>')
    .argument('<name>')
    .argument('<command...>')
    .addOption(fromOption())
    .addOption(projectOption())
    .addOption(restartOption())
    .addOption(timeoutOption())
    .action(
      async (container: string, name: string, words: string[], _: unknown, command: Command) => {
        const params = restoreParams(command, container, name);
        // Standard output belongs to the command.
        const restored = await invoke(command, {
          work: ({ call }) => call('restore', params),
          show: showRestored,
          output: process.stderr,
        });
        process.exitCode = restored ? await runAsCaller(words) : EXIT_FAILED;
      },
    );
}

/** Gives the exit code as a shell would. */
function runAsCaller([program = '', ...args]: string[]): Promise<number> {
  leaveSudo();
  return new Promise((resolve) => {
    const child = spawn(program, args, { stdio: 'inherit' });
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
function leaveSudo(): void {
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
