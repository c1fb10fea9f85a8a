import type { ErrorDetails } from './errors';

/** A file that cannot be imported. `cause` completes a sentence that starts with the file's name. */
export class InvalidArchive extends Error {
  constructor(
    cause: string,
    readonly hint = 'Ask for a new copy, or export it again.',
    readonly details: ErrorDetails = {},
  ) {
    super(cause);
  }
}

export const truncated = (): InvalidArchive => new InvalidArchive('is cut short');
