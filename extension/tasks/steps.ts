// The entries of tasks.json, and the order in which a task's dependencies run.
import { RewindError } from '../../helper/protocol';

export type Entry = Partial<Record<string, unknown>>;

export const asEntry = (value: unknown): Entry =>
  typeof value === 'object' && value !== null ? value : {};

/** An npm task without a label goes by the name that the editor gives it. */
export function labelOf({ label, type, script, path }: Entry): string | undefined {
  if (typeof label === 'string') return label;
  if (type !== 'npm' || typeof script !== 'string') return undefined;
  return typeof path === 'string' && path
    ? `npm: ${script} - ${path.replace(/\/$/, '')}`
    : `npm: ${script}`;
}

/** As tasks.json refers to a task, the fuller form first. */
export const labelsOf = ({
  source,
  name,
}: {
  source: string;
  name: string;
}): [string, ...string[]] => (source === 'Workspace' ? [name] : [`${source}: ${name}`, name]);

/** The labels of all that a task runs, each once, dependencies first. One that only groups others is left out. */
export function stepsOf(given: unknown[], label: string): string[] {
  const entries = given.map(asEntry);
  const steps = new Set<string>();
  const visit = (name: string | undefined, above: string[]): void => {
    if (name === undefined || above.includes(name))
      throw new RewindError(
        'invalidRequest',
        `The dependencies of “${label}” ${name === undefined ? 'include a task without a label' : 'go round in a circle'}.`,
        'Correct the task in tasks.json.',
      );
    const entry = entries.find((each) => labelOf(each) === name) ?? {};
    for (const dependency of [entry.dependsOn ?? []].flat())
      visit(typeof dependency === 'string' ? dependency : labelOf(asEntry(dependency)), [
        ...above,
        name,
      ]);
    const hasCommand = [entry, ...[entry.linux, entry.osx, entry.windows].map(asEntry)].some(
      ({ command }) => command,
    );
    const isPlain = entry.type === undefined || entry.type === 'shell' || entry.type === 'process';
    if (!(entry.dependsOn && isPlain && !hasCommand)) steps.add(name);
  };
  visit(label, []);
  return [...steps];
}
