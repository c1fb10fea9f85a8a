import { once } from 'node:events';

const START_LIMIT_MS = 30_000;

/**
 * What a watchdog runs. It prints a line to show that it has started. Its input is held open by the helper alone, so that ends when the helper
 * dies. The command is in the environment, where `pkill -f` does not take it for the helper.
 */
export function watchdogScript(command: string[]): { args: string[]; env: Record<string, string> } {
  const words = command.map((_, index) => `"$WORD_${index}"`).join(' ');
  return {
    args: [
      '-c',
      `echo; read -r _ || for _ in 1 2 3 4 5; do ${words} && break; sleep 1; done`,
      'watchdog',
    ],
    env: Object.fromEntries(command.map((word, index) => [`WORD_${index}`, word])),
  };
}

/** A shell that cannot run may still be reported as started, and exit a moment later. */
export async function requireStarted(
  output: NodeJS.EventEmitter,
  ended: Promise<unknown>,
): Promise<void> {
  const printed = once(output, 'data', { signal: AbortSignal.timeout(START_LIMIT_MS) });
  if (!(await Promise.race([printed, ended.then(() => false)])))
    throw new Error('It exited at once');
}
