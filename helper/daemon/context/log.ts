import { inspect } from 'node:util';

/** Standard error is the helper's log file, or its container's log. Never log a secret. */
export function log(message: string, error?: unknown): void {
  const cause = error === undefined ? '' : `: ${inspect(error, { depth: 1 })}`;
  console.error(`${new Date().toISOString()} [${process.pid}] ${message}${cause}`);
}
