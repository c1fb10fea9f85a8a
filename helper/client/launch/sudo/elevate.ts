import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { RewindError } from '../../../protocol';
import { withAskpass } from './askpass';
import { Dialogue, PROMPT, SUDO_RS_PROMPT, type AskPassword } from './dialogue';
import {
  explainPkexec,
  explainSudo,
  lacksAskpass,
  promptCancelled,
  type Outcome,
} from './elevation-errors';

export type Elevation =
  /** Only when that needs no password. */
  | { kind: 'silent' }
  /** sudo may ask on this process's terminal. */
  | { kind: 'terminal' }
  /** sudo may ask through `ask`, which needs no terminal. */
  | { kind: 'askpass'; ask: AskPassword }
  /** The desktop's polkit agent may ask. */
  | { kind: 'pkexec' };

/** Runs a script of ours as root, with this process's own Node, until it exits. */
export async function runAsRoot(scriptAndArguments: string[], how: Elevation): Promise<void> {
  // sudo resets the environment, so Electron must be told to act as Node after it.
  const asNode = process.versions.electron ? ['/usr/bin/env', 'ELECTRON_RUN_AS_NODE=1'] : [];
  const command = [...asNode, process.execPath, ...scriptAndArguments];
  if (process.getuid?.() === 0) return runOrExplain(command, explainSudo);
  switch (how.kind) {
    case 'silent':
      return sudo(['-n'], command);
    case 'terminal':
      return sudo((await hasNowhereToAsk()) ? ['-n'] : ['-p', PROMPT], command);
    case 'askpass':
      return sudoAsking(command, how.ask);
    case 'pkexec':
      // Someone who needs no password for sudo should not be asked for one.
      return sudo(['-n'], command).catch(() =>
        // Its own text agent would ask on whatever terminal the editor was started from.
        runOrExplain(['pkexec', '--disable-internal-agent', ...command], explainPkexec),
      );
  }
}

const sudo = (options: string[], command: string[]): Promise<void> =>
  runOrExplain(['sudo', ...options, '--', ...command], explainSudo);

/**
 * With no terminal, older releases of sudo-rs try three times without asking, and report wrong
 * passwords. Classic sudo may still have the desktop's askpass program.
 */
async function hasNowhereToAsk(): Promise<boolean> {
  try {
    closeSync(openSync('/dev/tty', 'r'));
    return false;
  } catch {
    const { stdout, stderr } = await run(['sudo', '-V']);
    return `${stdout}${stderr}`.startsWith('sudo-rs');
  }
}

async function sudoAsking(command: string[], ask: AskPassword): Promise<void> {
  const dialogue = new Dialogue(ask);
  const rest = ['-p', PROMPT, '--', ...command];
  let outcome = await withAskpass(dialogue, (env) => run(['sudo', '-A', ...rest], { env }));
  if (lacksAskpass(outcome)) outcome = await run(['sudo', '-S', ...rest], { dialogue });
  if (outcome.code !== 0) throw dialogue.wasCancelled ? promptCancelled() : explainSudo(outcome);
}

async function runOrExplain(command: string[], explain: typeof explainSudo): Promise<void> {
  const outcome = await run(command);
  if (outcome.code !== 0) throw explain(outcome);
}

interface RunOptions {
  env?: NodeJS.ProcessEnv;
  /** Answers, on standard input, the prompts that sudo-rs writes to standard error. */
  dialogue?: Dialogue;
}

function run(
  [program = '', ...args]: string[],
  { env, dialogue }: RunOptions = {},
): Promise<Outcome & { stdout: string }> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      cwd: '/',
      // sudo's messages are told apart by their English text.
      env: { ...process.env, ...env, LC_ALL: 'C' },
      stdio: [dialogue ? 'pipe' : 'ignore', 'pipe', 'pipe'],
      // sudo-rs would turn off the echo of whatever terminal the editor was started from.
      detached: dialogue !== undefined,
    });
    let stdout = '';
    let stderr = '';
    child.stdout?.setEncoding('utf8').on('data', (text: string) => (stdout += text));
    child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      stderr += text;
      const prompt = dialogue && SUDO_RS_PROMPT.exec(stderr);
      if (!prompt) return;
      stderr = stderr.slice(0, prompt.index);
      void reply(child, dialogue.answer(prompt[0]));
    });
    // sudo may give up while the user is still typing.
    child.stdin?.on('error', () => undefined);
    child.on('close', (code) => resolve({ code, stdout, stderr }));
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

/** Nothing is written unasked, so nothing is left on the pipe when the helper inherits it. */
async function reply(sudo: ChildProcess, answer: Promise<string | undefined>): Promise<void> {
  const line = await answer.catch(() => undefined);
  // Closing the pipe would count as a wrong password, once for each try that is left.
  if (line === undefined) sudo.kill('SIGKILL');
  else sudo.stdin?.write(line);
}
