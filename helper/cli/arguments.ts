// Arguments and options that several commands share.
import { InvalidArgumentError, Option, type CommandUnknownOpts } from 'commander';
import { wantsStandby } from '../client/standby';
import type { Params, Selector } from '../protocol';
import { MISSING_ARGUMENT, UsageError } from './usage/words';

const SECONDS: Partial<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

export const projectOption = new Option(
  '--project',
  'act on every database of the Compose project named in place of the container ("." or none: this folder’s)',
);

export const fromOption = new Option(
  '--from <owner>',
  'take the snapshot of another container or project, as "list" names it',
);

export const restartOption = new Option(
  '--restart',
  'restart the container, even where its server could be reloaded in place',
);

export const timeoutOption = new Option(
  '--timeout <seconds>',
  'how long the database may take to answer (default: 120)',
).argParser(parseSeconds);

export const envOption = new Option(
  '--env <name>',
  'a variable that is to hold the fork’s URL, whatever it holds now; can be repeated',
).argParser((name, earlier?: string[]) => [...(earlier ?? []), name]);

export function parseSeconds(text: string): number {
  const seconds = Number(text);
  if (seconds > 0 && seconds <= 86_400) return seconds;
  throw new InvalidArgumentError('Give a number of seconds, up to 86400.');
}

/** Gives seconds. */
export function parseDuration(text: string): number {
  const [, count, unit = ''] = /^(\d{1,9}(?:\.\d+)?)([a-z])$/.exec(text) ?? [];
  const seconds = SECONDS[unit];
  if (seconds) return Number(count) * seconds;
  throw new InvalidArgumentError('Give a number and one of s, m (minutes), h, d and w, as in 30d.');
}

export function selectorOf(command: CommandUnknownOpts, name: string | undefined): Selector {
  if (command.getOptionValue('project')) return { project: name ?? '.' };
  if (!name)
    throw new UsageError(command, "missing required argument 'container'", MISSING_ARGUMENT);
  return { container: name };
}

/** For restore, undo and run. Each gives only the options that it has. */
export function restoreParams(
  command: CommandUnknownOpts,
  container?: string,
  name?: string,
): Params<'restore'> {
  const { timeout, from, restart } = command.opts() as {
    timeout?: number;
    from?: string;
    restart?: boolean;
  };
  const selector = selectorOf(command, container);
  return { ...selector, standby: wantsStandby(), timeoutSeconds: timeout, name, from, restart };
}

export function databaseOf(
  command: CommandUnknownOpts,
  name: string,
): string | { project: string } {
  return command.getOptionValue('project') ? { project: name } : name;
}

export const ownersOf = (snapshots: { container: string }[]): string =>
  snapshots.map(({ container }) => container).join(', ');
