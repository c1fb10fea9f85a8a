// Arguments and options that several commands share.
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Params, Selector } from '../protocol';

export const projectOption = (): Option =>
  new Option(
    '--project',
    'act on every database of the Compose project named in place of the container ("." or none: this folder’s)',
  );

export const fromOption = (): Option =>
  new Option(
    '--from <owner>',
    'take the snapshot of another container or project, as "list" names it',
  );

export const timeoutOption = (): Option =>
  new Option(
    '--timeout <seconds>',
    'how long the database may take to answer (default: 120)',
  ).argParser((text) => {
    const seconds = Number(text);
    if (seconds > 0 && seconds <= 86_400) return seconds;
    throw new InvalidArgumentError('Give a number of seconds, up to 86400.');
  });

export function selectorOf(command: Command, name: string | undefined): Selector {
  if (command.opts<{ project?: boolean }>().project) return { project: name ?? '.' };
  if (!name) command.error("error: missing required argument 'container'");
  return { container: name };
}

export const wantsStandby = (): boolean =>
  !/^(off|false|no|0)$/i.test(process.env.REWIND_STANDBY ?? '');

/** For restore, undo and run. Each gives only the options that it has. */
export function restoreParams(
  command: Command,
  container?: string,
  name?: string,
): Params<'restore'> {
  const { timeout: timeoutSeconds, from } = command.opts<{ timeout?: number; from?: string }>();
  return { ...selectorOf(command, container), standby: wantsStandby(), timeoutSeconds, name, from };
}

export const ownersOf = (snapshots: { container: string }[]): string =>
  snapshots.map(({ container }) => container).join(', ');
