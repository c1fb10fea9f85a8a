import { ThemeIcon, window } from 'vscode';
import type { Services } from '../services';
import { withoutIcons } from './text';

/** A terminal closes with its program, and would take the reason for a failure with it. */
const WAIT_AFTER_FAILURE = '"$@" || { printf "\\nPress Enter to close. "; read -r _; }';

/** Runs a database's own client in a terminal. `container` may be a fork's id. */
export async function startShell(
  { session }: Services,
  container: string,
  title: string,
): Promise<void> {
  const { containerId, user, command, env } = await session.call('shell', { container });
  const { dockerCommand } = await import('../docker-command');
  const variables = Object.keys(env);
  const docker = dockerCommand(
    [
      // A process that works in the data directory would keep a restore from reloading in place.
      ...['exec', '--interactive', '--tty', '--workdir', '/'],
      ...(user ? ['--user', user] : []),
      ...variables.flatMap((name) => ['--env', name]),
      containerId,
      ...command,
    ],
    variables,
  );
  const [shellPath, ...shellArgs] =
    process.platform === 'win32' ? docker : ['/bin/sh', '-c', WAIT_AFTER_FAILURE, 'sh', ...docker];
  window
    .createTerminal({
      name: withoutIcons(title),
      iconPath: new ThemeIcon('database'),
      shellPath,
      shellArgs,
      // Otherwise the editor would expand ${…} in a password.
      strictEnv: true,
      env: { ...process.env, TERM: 'xterm-256color', DOCKER_CLI_HINTS: 'false', ...env },
      // Or it would save the password, to start the terminal again with the next window.
      isTransient: true,
    })
    .show();
}
