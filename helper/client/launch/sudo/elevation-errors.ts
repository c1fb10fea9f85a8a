// Turns what sudo and pkexec say into a cause and a way out.
import { RewindError } from '../../../protocol';

export interface Outcome {
  code: number | null;
  stderr: string;
}

const PKEXEC_DISMISSED = 126;

export function explainSudo({ stderr }: Outcome): RewindError {
  if (/no new privileges/i.test(stderr)) return noNewPrivileges('sudo');
  if (/not in the sudoers|not allowed to|may not run sudo/.test(stderr)) {
    return new RewindError(
      'notSudoer',
      'Your account is not allowed to use sudo.',
      'Ask an administrator for sudo rights.',
    );
  }
  if (/incorrect password/.test(stderr)) {
    return new RewindError('wrongPassword', 'sudo did not accept the password.', 'Try again.');
  }
  if (/password is required|terminal is required/.test(stderr)) {
    return new RewindError(
      'elevationNeeded',
      'Starting Rewind’s helper needs your sudo password, and there is no terminal to ask on.',
      'Run "db-rewind list" once in a terminal: the helper then stays running.',
    );
  }
  return didNotStart(stderr);
}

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

const didNotStart = (stderr: string): RewindError =>
  new RewindError(
    'helperFailed',
    `Rewind’s helper did not start: ${stderr.trim()}`,
    'Run "db-rewind doctor".',
  );
