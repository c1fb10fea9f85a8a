#!/usr/bin/env node
import { CommanderError } from 'commander';
import { closest } from '../protocol/suggest';
import { inspectContainer } from './commands/inspect';
import { buildProgram } from './program';
import { WATCH_TESTS, watchTests } from './run/calling-tests';
import { watchStreams } from './streams';
import { commandNamed, namesOf, optionsIn, UsageError, wordsIn } from './usage/words';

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
    const [first, ...rest] = wordsIn(args);
    const isAlone = rest.length === 0 && optionsIn(args).every((option) => option === '--json');
    // Commander's own "help" would not go down to "fork create".
    if (first === 'help' && commandNamed(program, rest[0]))
      await program.parseAsync([...rest, '--help'], { from: 'user' });
    else if (first !== undefined && first !== 'help' && isAlone && !commandNamed(program, first)) {
      // A word alone that names no command is a container.
      program.setOptionValue('json', args.includes('--json'));
      await inspectContainer(program, first, closest(first, program.commands.flatMap(namesOf)));
    } else await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    // Commander has shown the help or the version.
    if (error instanceof CommanderError) return;
    if (!(error instanceof UsageError)) throw error;
    const { handleMistake } = await import('./usage/mistake');
    const completed = await handleMistake(error, args);
    if (completed) await run(completed);
  }
}

watchStreams();
void run(process.argv.slice(2));
