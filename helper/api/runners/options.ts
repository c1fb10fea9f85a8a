import type { Database } from '../../client/forks/parents';
import type { Recipe } from '../../client/forks/prepare';
import { RewindError } from '../../protocol';

/** With `inputs` and `command`, the snapshot is built first, whenever it is missing or out of date. */
export interface RunnerOptions extends Partial<Recipe> {
  /** A container's name, a Compose service or `project/service`; or `{ project: '.' }` for all. */
  database: Database;
  snapshot: string;
  /** Before each `test`, which is the default, or only before each `file`. */
  reset?: 'test' | 'file';
  /** Saves the data of each test that fails as a snapshot, and prints how to open that. */
  keepFailed?: boolean;
  /** The folder of the Compose project, the inputs and the command. Default: the runner's root. */
  cwd?: string;
}

const KNOWN = [
  'database',
  'snapshot',
  'reset',
  'keepFailed',
  'cwd',
  'env',
  'inputs',
  'command',
  'fromSnapshot',
  'timeoutSeconds',
] satisfies (keyof RunnerOptions)[];

/** A configuration is plain JavaScript, where a misspelt option would otherwise do nothing. */
export function checkOptions(given: unknown): void {
  const options: Partial<Record<string, unknown>> = { ...(given as object) };
  const refuse = (message: string, hint: string): never => {
    // A runner shows only the message.
    throw new RewindError('invalidRequest', `Rewind: ${message} ${hint}`, hint);
  };
  const unknown = Object.keys(options).find((name) => !(KNOWN as string[]).includes(name));
  if (unknown !== undefined && typeof given === 'object')
    refuse(`there is no option "${unknown}".`, `The options are ${KNOWN.join(', ')}.`);
  const { project } = (options.database ?? {}) as { project?: unknown };
  const required = { database: project ?? options.database, snapshot: options.snapshot };
  for (const [name, value] of Object.entries(required)) {
    if (typeof value !== 'string' || value === '')
      refuse(
        `the option "${name}" is missing.`,
        "Write rewind({ database: 'db', snapshot: 'seeded' }).",
      );
  }
  if (![undefined, 'test', 'file'].includes(options.reset as string))
    refuse(`"reset" is ${JSON.stringify(options.reset)}.`, "Use 'test' or 'file'.");
  const has = (name: string): boolean => options[name] !== undefined;
  if (['inputs', 'command', 'fromSnapshot'].some(has) && !['inputs', 'command'].every(has))
    refuse(
      'to build the snapshot, it needs both "inputs" and "command".',
      'Give both, or neither.',
    );
}
