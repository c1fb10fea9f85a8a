// Answers a shell's completion script: a line that says what kind of answer it is, and then one
// line for each candidate.
import { setTimeout as sleep } from 'node:timers/promises';
import type { CommandUnknownOpts } from 'commander';
import { insertions, splitLine } from './bash';
import { expectation, type Expectation } from './expect';

/** The shell is frozen meanwhile. A helper that is still starting then is there for the next Tab. */
const LIMIT_MS = 3000;

/** Bash gives the line and the text that it will replace. Zsh gives the words. */
export async function answer(
  program: CommandUnknownOpts,
  [shell, ...args]: string[],
): Promise<void> {
  const [line = '', replaced = ''] = args;
  const words = shell === 'bash' ? splitLine(line).words.slice(1) : args;
  const expected = expectation(program, words.slice(0, -1), words.at(-1) ?? '');
  const { kind, fixed, lead = '' } = expected;
  let lines: string[];
  if (kind === 'file') lines = ['files'];
  else if (fixed && shell === 'zsh')
    lines = ['described', ...fixed.map(([word, about]) => lead + word + (about && `:${about}`))];
  else {
    const found = fixed?.map(([word]) => word) ?? (kind ? await lookUp(expected) : []);
    const names = [...new Set(found)].map((name) => lead + name);
    lines = ['names', ...(shell === 'bash' ? insertions(line, replaced, names) : names)];
  }
  // Whatever is still connecting must not keep the shell waiting.
  process.stdout.write(`${lines.join('\n')}\n`, () => process.exit());
}

async function lookUp(expected: Expectation): Promise<string[]> {
  const { namesFor } = await import('./names');
  return Promise.race([namesFor(expected).catch(() => []), sleep(LIMIT_MS, [])]);
}
