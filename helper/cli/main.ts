#!/usr/bin/env node
import { CommanderError } from 'commander';
import { buildProgram } from './program';
import { WATCH_TESTS, watchTests } from './run/calling-tests';
import { watchStreams } from './streams';
import { commandNamed, UsageError, wordsIn } from './usage/words';

/** The completion scripts' way in. No container's name begins with an underscore. */
const COMPLETE = '__complete';

async function run(args: string[]): Promise<void> {
  if (args[0] === WATCH_TESTS) return watchTests(args.slice(1));
  const program = buildProgram();
  if (args[0] === COMPLETE) {
    const { answer } = await import('./completion/answer');
    return answer(program, args.slice(1));
  }
  try {
    const [first, second] = wordsIn(args);
    const command = commandNamed(program, first);
    const isPlain =
      command !== undefined &&
      (command.commands.length > 0 ? commandNamed(command, second) : second) !== undefined;
    const meant = isPlain
      ? args
      : await (await import('./usage/interpret')).interpret(program, args);
    if (meant) await program.parseAsync(meant, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (!(error instanceof UsageError)) return;
    const { handleMistake } = await import('./usage/mistake');
    const completed = await handleMistake(error, args);
    if (completed) await run(completed);
  }
}

watchStreams();
void run(process.argv.slice(2));
