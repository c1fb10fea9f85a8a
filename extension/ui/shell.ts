import { ThemeIcon, window } from 'vscode';
import type { Services } from '../services';
import { withoutIcons } from './text';

/** A terminal closes with its program, and would take the reason for a failure with it. */
const WAIT_AFTER_FAILURE = '"$@" || { printf "\\nPress Enter to close. "; read -r _; }';

/**
 * sudo logs the variables that it is asked to pass on. So docker reads the login from a pipe of
 * this shell's, whose path only the shell can put after --env-file.
 */
const THROUGH_PIPE = `exec 3<<END
$REWIND_LOGIN
END
last=
for each; do
  shift; [ "$last" = --env-file ] && each=/proc/$$/fd/3; last=$each
  set -- "$@" "$each"
done
`;

/** Runs a database's own client in a terminal. `container` may be a fork's id. */
export async function startShell(
  { session }: Services,
  container: string,
  title: string,
): Promise<void> {
  const { containerId, user, command, env } = await session.call('shell', { container });
  const { findDocker } = await import('../docker-command');
  const { isThroughSudo, docker } = findDocker();
  const login = isThroughSudo
    ? ['--env-file', '-']
    : Object.keys(env).flatMap((name) => ['--env', name]);
  const exec = [
    ...docker,
    // A process that works in the data directory would keep a restore from reloading in place.
    ...['exec', ...login, '--interactive', '--tty', '--workdir', '/'],
    ...(user ? ['--user', user] : []),
    containerId,
    ...command,
  ];
  const script = (isThroughSudo ? THROUGH_PIPE : '') + WAIT_AFTER_FAILURE;
  const [shellPath, ...shellArgs] =
    process.platform === 'win32' ? exec : ['/bin/sh', '-c', script, 'sh', ...exec];
  const settings = Object.entries(env).map((entry) => entry.join('='));
  const variables = isThroughSudo ? { REWIND_LOGIN: settings.join('\n') } : env;
  window
    .createTerminal({
      name: withoutIcons(title),
      iconPath: new ThemeIcon('database'),
      shellPath,
      shellArgs,
      // Otherwise the editor would expand ${…} in a password.
      strictEnv: true,
      env: { ...process.env, TERM: 'xterm-256color', DOCKER_CLI_HINTS: 'false', ...variables },
      // Or it would save the password, to start the terminal again with the next window.
      isTransient: true,
    })
    .show();
}
