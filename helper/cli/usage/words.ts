// The words of a command line, and what the commands' definitions say about them.
import type { Argument, CommandUnknownOpts } from 'commander';

/** Commander's code, which `selectorOf` also gives. */
export const MISSING_ARGUMENT = 'commander.missingArgument';

/** Commander's error does not say which command it is about. */
export class UsageError extends Error {
  constructor(
    readonly command: CommandUnknownOpts,
    message: string,
    readonly code?: string,
  ) {
    super(message);
  }
}

export const optionsIn = (args: string[]): string[] =>
  args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).filter(isOption);

/** Good for finding the command, because no option before that takes a value. */
export const wordsIn = (args: string[]): string[] => args.filter((word) => !isOption(word));

export const isOption = (word: string): boolean => word.startsWith('-') && word !== '-';

export const namesOf = (command: CommandUnknownOpts): string[] => [
  command.name(),
  ...command.aliases(),
];

export const commandNamed = (
  parent: CommandUnknownOpts,
  word = '',
): CommandUnknownOpts | undefined =>
  parent.commands.find((command) => namesOf(command).includes(word));

/** Without the program's own name. */
export const pathOf = (command: CommandUnknownOpts): string[] =>
  command.parent ? [...pathOf(command.parent), command.name()] : [];

export type Kind = 'container' | 'snapshot' | 'fork' | 'file';

const KINDS: Partial<Record<string, Kind>> = {
  container: 'container',
  owner: 'container',
  name: 'snapshot',
  snapshot: 'snapshot',
  'other name': 'snapshot',
  fork: 'fork',
  file: 'file',
  files: 'file',
  glob: 'file',
  command: 'file',
};

/** What an argument, or an option's value, stands for goes by its name. */
export const kindNamed = (name = ''): Kind | undefined => KINDS[name];

export const kindOf = (argument?: Argument): Kind | undefined => kindNamed(argument?.name());

/** A command as it would be typed into a POSIX shell. */
export const commandLine = (words: string[]): string =>
  ['db-rewind', ...words]
    .map((word) =>
      /^[\p{L}\p{N}_@%+:,./-][\p{L}\p{N}_@%+=:,./-]*$/u.test(word)
        ? word
        : `'${word.replaceAll("'", "'\\''")}'`,
    )
    .join(' ');
