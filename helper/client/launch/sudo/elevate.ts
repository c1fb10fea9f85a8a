import { spawn } from 'node:child_process';
import { RewindError } from '../../../protocol';
import { serveAskpass, type AskPassword } from './askpass';
import { explainPkexec, explainSudo, promptCancelled, type Outcome } from './elevation-errors';

export type Elevation =
  /** Only when that needs no password. */
  | { kind: 'silent' }
  /** sudo may ask on this process's terminal. */
  | { kind: 'terminal' }
  /** sudo may ask through `ask`, which needs no terminal. */
  | { kind: 'askpass'; ask: AskPassword }
  /** The desktop's polkit agent may ask. */
  | { kind: 'pkexec' };

const PROMPT = 'Rewind needs root to reach Docker’s volumes. Password for %p: ';

/** Runs a script of ours as root, with this process's own Node, until it exits. */
export async function runAsRoot(scriptAndArguments: string[], how: Elevation): Promise<void> {
  // sudo resets the environment, so Electron must be told to act as Node after it.
  const asNode = process.versions.electron ? ['/usr/bin/env', 'ELECTRON_RUN_AS_NODE=1'] : [];
  const command = [...asNode, process.execPath, ...scriptAndArguments];
  if (process.getuid?.() === 0) {
    check(await run(command), explainSudo);
    return;
  }
  switch (how.kind) {
    case 'silent':
      return sudo(['-n'], command);
    case 'terminal':
      return sudo(['-p', PROMPT], command);
    case 'askpass':
      return sudoWithAskpass(command, how.ask);
    case 'pkexec':
      // Someone who needs no password for sudo should not be asked for one.
      return sudo(['-n'], command).catch(() => pkexec(command));
  }
}

async function sudo(options: string[], command: string[], env?: NodeJS.ProcessEnv): Promise<void> {
  check(await run(['sudo', ...options, '--', ...command], env), explainSudo);
}

async function sudoWithAskpass(command: string[], ask: AskPassword): Promise<void> {
  const askpass = await serveAskpass(ask);
  try {
    await sudo(['-A', '-p', PROMPT], command, askpass.env);
  } catch (error) {
    throw askpass.wasCancelled() ? promptCancelled() : error;
  } finally {
    await askpass.close();
  }
}

async function pkexec(command: string[]): Promise<void> {
  // Its own text agent would ask on whatever terminal the editor was started from.
  check(await run(['pkexec', '--disable-internal-agent', ...command]), explainPkexec);
}

function check(outcome: Outcome, explain: (outcome: Outcome) => RewindError): void {
  if (outcome.code !== 0) throw explain(outcome);
}

function run([program = '', ...args]: string[], env?: NodeJS.ProcessEnv): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      cwd: '/',
      // sudo's messages are told apart by their English text.
      env: { ...process.env, ...env, LC_ALL: 'C' },
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    let stderr = '';
    child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
    child.on('close', (code) => resolve({ code, stderr }));
    child.on('error', () => {
      reject(
        new RewindError(
          'elevationUnavailable',
          `Rewind needs root to reach Docker’s volumes, and ${program} cannot be run.`,
          `Install ${program}, or run Rewind as root.`,
        ),
      );
    });
  });
}
