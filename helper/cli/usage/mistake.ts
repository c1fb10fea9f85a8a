// What the user is told about wrong usage.
import { EXIT_USAGE } from '../streams';
import { writeJson, writeLines } from '../terminal';
import { findChoices } from './choices';
import { commandLine, MISSING_ARGUMENT, optionsIn, pathOf, type UsageError } from './words';

/** Gives the arguments to run instead, if the user has chosen what was missing. */
export async function handleMistake(
  { command, code, message }: UsageError,
  args: string[],
): Promise<string[] | undefined> {
  const json = optionsIn(args).includes('--json');
  const choices = code === MISSING_ARGUMENT ? await findChoices(command, args) : undefined;
  if (choices?.ask && !json) {
    const chosen = await choices.ask();
    if (chosen) return chosen;
    writeLines(process.stderr, ['Nothing was chosen, and nothing was changed.']);
    process.exitCode = EXIT_USAGE;
    return undefined;
  }
  process.exitCode = EXIT_USAGE;
  // Commander has shown the help instead of an error.
  const isShown = code === 'commander.help';
  const hint = `Run "${commandLine([...pathOf(command), '--help'])}" for usage.`;
  if (!isShown)
    writeLines(process.stderr, [
      ...`error: ${message}`.split('\n'),
      ...(choices?.listing ?? []),
      hint,
    ]);
  if (json) {
    const cause = isShown ? 'missing command' : message.replaceAll('\n', ' ');
    const error = { code: 'invalidRequest', message: cause, hint, choices: choices?.commands };
    writeJson(process.stdout, { error });
  }
  return undefined;
}
