// What the user is told about wrong usage.
import { isatty } from 'node:tty';
import { EXIT_USAGE } from '../streams';
import { writeJson, writeLines } from '../terminal';
import { askWhich, findChoices, listChoices } from './choices';
import { commandLine, MISSING_ARGUMENT, optionsIn, pathOf, type UsageError } from './words';

/** Gives the arguments to run instead, if the user has chosen what was missing. */
export async function handleMistake(
  { command, code, message }: UsageError,
  args: string[],
): Promise<string[] | undefined> {
  const json = optionsIn(args).includes('--json');
  const offersChoices =
    code === MISSING_ARGUMENT && command.name() === 'restore' && !command.getOptionValue('from');
  const choices = offersChoices ? await findChoices(args) : undefined;
  if (choices?.rows.length && isatty(0) && isatty(2) && !json) {
    const chosen = await askWhich(choices);
    if (chosen) return chosen;
    writeLines(process.stderr, ['Nothing was chosen, and nothing was changed.']);
    process.exitCode = EXIT_USAGE;
    return undefined;
  }
  process.exitCode = EXIT_USAGE;
  // Commander has shown the help instead of an error.
  const isShown = code === 'commander.help';
  const hint = `Run "${commandLine([...pathOf(command), '--help'])}" for usage.`;
  const listing = choices ? listChoices(choices) : [];
  if (!isShown) writeLines(process.stderr, [...`error: ${message}`.split('\n'), ...listing, hint]);
  if (json) {
    const cause = isShown ? 'missing command' : message.replaceAll('\n', ' ');
    const commands = choices?.rows.map((row) => row.command);
    const error = { code: 'invalidRequest', message: cause, hint, choices: commands };
    writeJson(process.stdout, { error });
  }
  return undefined;
}
