// Turns what sudo and pkexec say into a cause and a way out.
import { RewindError, VERSION } from '../../../protocol';
import { readStartOutput } from '../../../protocol/launch';
import { readOrEmpty } from '../../files';

export interface Outcome {
  code: number | null;
  stderr: string;
}

const PKEXEC_DISMISSED = 126;

// Each has classic sudo's words, then those of sudo-rs, whose capitals vary between releases.
const NO_RIGHTS = /not in the sudoers|not allowed to|may not run sudo|afraid I can't do that/i;
const WRONG_PASSWORD = /incorrect password|incorrect authentication attempt/i;
const NO_PASSWORD =
  /(password|terminal|authentication|interaction) is required|required but not attempted|^sudo(-rs)?: timed out$/im;

export function explainSudo({ stderr }: Outcome): RewindError {
  if (/no new privileges/i.test(stderr)) return noNewPrivileges('sudo');
  if (/must be owned by uid 0 and have the setuid bit/.test(stderr)) {
    // Older releases of sudo-rs say this under NoNewPrivs too.
    if (/^NoNewPrivs:\s*1$/m.test(readOrEmpty('/proc/self/status'))) return noNewPrivileges('sudo');
    return new RewindError(
      'elevationUnavailable',
      'sudo cannot work here, because it is not setuid root.',
      'Install sudo again, or run Rewind as root.',
    );
  }
  if (NO_RIGHTS.test(stderr)) {
    return new RewindError(
      'notSudoer',
      'Your account is not allowed to use sudo.',
      'Ask an administrator for sudo rights.',
    );
  }
  if (WRONG_PASSWORD.test(stderr)) {
    return new RewindError('wrongPassword', 'sudo did not accept the password.', 'Try again.');
  }
  if (NO_PASSWORD.test(stderr)) {
    return new RewindError(
      'elevationNeeded',
      'Starting Rewind’s helper needs your sudo password, and there is no terminal to ask on.',
      `Run "db-rewind list" once in a terminal, with this version of Rewind (${VERSION}): its helper then stays running.`,
    );
  }
  return didNotStart(stderr);
}

/** sudo-rs has -A only from 0.2.11. */
export const lacksAskpass = ({ code, stderr }: Outcome): boolean =>
  code !== 0 && /^(sudo(-rs)?: )?invalid option provided/i.test(stderr);

export function explainPkexec({ code, stderr }: Outcome): RewindError {
  if (code === PKEXEC_DISMISSED) return promptCancelled();
  // NoNewPrivs makes the kernel ignore the setuid bit, which is all that pkexec notices.
  if (/must be setuid root/.test(stderr)) return noNewPrivileges('pkexec');
  if (/No authentication agent|Error getting authority/.test(stderr)) {
    return new RewindError(
      'elevationUnavailable',
      'pkexec has no polkit agent to ask for your password, as is usual over SSH and in WSL.',
      'Set "rewind.elevation" to "sudo".',
    );
  }
  if (/Not authorized/.test(stderr)) {
    return new RewindError(
      'notSudoer',
      'polkit did not allow your account to run Rewind’s helper as root.',
      'Ask an administrator for the right, or set "rewind.elevation" to "sudo".',
    );
  }
  return didNotStart(stderr);
}

export const promptCancelled = (): RewindError =>
  new RewindError(
    'elevationCancelled',
    'The password prompt was cancelled, so Rewind’s helper has not started.',
    'Nothing was changed.',
  );

const noNewPrivileges = (program: string): RewindError =>
  new RewindError(
    'noNewPrivileges',
    `${program} cannot work here, because this process runs with NoNewPrivs set.`,
    'Quit the editor fully and open it again, or run "db-rewind list" once in another terminal.',
  );

export const USE_A_CONTAINER =
  'Set REWIND_LAUNCHER, or the setting rewind.launcher, to auto or container.';

function didNotStart(stderr: string): RewindError {
  const { code, text } = readStartOutput(stderr);
  const message = `Rewind’s helper did not start: ${text}`;
  return code === 'unsupportedSetup'
    ? new RewindError(code, message, USE_A_CONTAINER)
    : new RewindError('helperFailed', message, 'Run "db-rewind doctor".');
}
