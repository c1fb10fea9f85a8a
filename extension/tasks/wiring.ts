// Gives a test task its data, by a restore or a fork, as changes to the text of tasks.json.
import {
  applyEdits,
  findNodeAtLocation,
  getNodeValue,
  parseTree,
  stripComments,
  type JSONPath,
  type Node,
  type ParseError,
} from 'jsonc-parser';
import { RewindError } from '../../helper/protocol';
import { TASK_TYPE, type LabelledTask } from './definition';
import { append } from './jsonc-append';
import { asEntry, labelOf, type Entry } from './steps';

/** A task of tasks.json, or else one to add to it. */
export interface TestTask {
  label: string;
  command?: string;
  /** The definition of a task that an extension has detected. An entry with it customises that task. */
  detected?: Entry;
}

const EMPTY_FILE = '{\n  "version": "2.0.0",\n  "tasks": []\n}\n';
const DEFAULT_GROUP = { kind: 'test', isDefault: true };

const isDefault = ({ group }: Entry): boolean =>
  asEntry(group).kind === 'test' && asEntry(group).isDefault === true;
const isFork = ({ type, action }: Entry): boolean => type === TASK_TYPE && action === 'fork';

/** The label of the task that Run Test Task starts without asking. */
export function defaultTestTask(
  text: string,
  { lookThroughForks = false } = {},
): string | undefined {
  const entry = entriesOf(withTasksArray(text)).find(isDefault) ?? {};
  return lookThroughForks && isFork(entry) ? String(entry.task) : labelOf(entry);
}

/** The tasks that could run tests, likeliest first. */
export function listTasks(text: string, detected: TestTask[] = []): TestTask[] {
  const entries = entriesOf(withTasksArray(text)).filter((task) => task.type !== TASK_TYPE);
  const usual = defaultTestTask(text, { lookThroughForks: true });
  const all = [
    ...entries.flatMap((entry) => {
      const label = labelOf(entry);
      return label === undefined
        ? []
        : { task: { label }, isTest: /test/i.test(JSON.stringify([entry.group, label])) };
    }),
    ...detected
      .filter(({ label }) => !entries.some((entry) => labelOf(entry) === label))
      .map((task) => ({ task, isTest: true })),
  ];
  const rankOf = ({ task, isTest }: (typeof all)[number]): number =>
    task.label === usual ? 2 : Number(isTest);
  return all.sort((a, b) => rankOf(b) - rankOf(a)).map(({ task }) => task);
}

export function wireRestore(original: string, wanted: LabelledTask, test: TestTask): string {
  let text = withTasksArray(original);
  // The editor takes two entries with one definition for one task, under either label.
  const twin = entriesOf(text).find((each) =>
    (['type', 'action', 'container', 'project', 'snapshot'] as const).every(
      (key) => each[key] === wanted[key],
    ),
  );
  const restore = { ...wanted, label: labelOf(twin ?? {}) ?? wanted.label };
  text = withTestTask(withTask(text, { ...restore, problemMatcher: [] }), test);
  const task = pathTo(text, test.label);
  text = withDependency(text, task, restore);
  // Dependencies run side by side unless told otherwise, and the others may need the data.
  const count = nodeAt(text, [...task, 'dependsOn']).children?.length ?? 1;
  if (count > 1) text = withValue(text, task, 'dependsOrder', 'sequence');
  return withDefault(text, test.label, test);
}

export function wireFork(original: string, fork: LabelledTask, test: TestTask): string {
  let text = withTasksArray(original);
  // A detected task needs no entry to be run by its label.
  if (!test.detected) text = withTestTask(text, test);
  const earlier = entriesOf(text).find((each) => labelOf(each) === fork.label);
  if (earlier && !isFork(earlier))
    throw new RewindError(
      'nameTaken',
      `Another task is labelled “${fork.label}”.`,
      'Rename it, and try again.',
    );
  text = withTask(text, { ...fork, group: 'test', problemMatcher: [] });
  for (const key of ['container', 'snapshot'] as const)
    text = withValue(text, pathTo(text, fork.label), key, fork[key]);
  return withDefault(text, fork.label, test);
}

const pathTo = (text: string, label: string | undefined): JSONPath => [
  'tasks',
  entriesOf(text).findIndex((each) => labelOf(each) === label),
];

function withTestTask(text: string, { label, command, detected }: TestTask): string {
  if (command === undefined && !detected) return text;
  return withTask(text, {
    label,
    ...(detected ?? { type: 'shell', command }),
    group: 'test',
    problemMatcher: [],
  });
}

/** Has Run Test Task start `label`, unless the user has chosen other tests for that, or another group. */
function withDefault(original: string, label: string, test: TestTask): string {
  const entries = entriesOf(original);
  const rivals = entries.filter((each) => isDefault(each) && labelOf(each) !== label);
  const runsTheSame = (each: Entry): boolean =>
    (isFork(each) ? each.task : labelOf(each)) === test.label;
  const own = entries.find((each) => labelOf(each) === label) ?? {};
  const group = asEntry(own.group).kind ?? own.group ?? 'test';
  if (!rivals.every(runsTheSame) || group !== 'test') return original;
  const text = rivals.reduce(
    (edited, each) => withValue(edited, pathTo(edited, labelOf(each)), 'group', 'test'),
    original,
  );
  return isDefault(own) ? text : withValue(text, pathTo(text, label), 'group', DEFAULT_GROUP);
}

function withTasksArray(text: string): string {
  if (stripComments(text).trim() === '') return text.trim() ? `${text}\n${EMPTY_FILE}` : EMPTY_FILE;
  return find(text, ['tasks']) ? text : append(text, nodeAt(text, []), [], 'tasks');
}

function withTask(text: string, task: Entry): string {
  const exists = entriesOf(text).some((each) => labelOf(each) === task.label);
  return exists ? text : append(text, nodeAt(text, ['tasks']), task);
}

function withDependency(text: string, task: JSONPath, restore: LabelledTask): string {
  const present = find(text, [...task, 'dependsOn']);
  const dependencies = present?.type === 'array' ? present.children : present && [present];
  const [first] = dependencies ?? [];
  if (!first) return withValue(text, task, 'dependsOn', restore.label);
  // An earlier restore of the same database is replaced, or it would overwrite this one's data.
  const rivals = entriesOf(text)
    .filter(({ type, action }) => type === TASK_TYPE && action === 'restore')
    .filter((each) => each.container === restore.container && each.project === restore.project)
    .map(labelOf);
  const earlier = dependencies?.find(({ value }) =>
    [restore.label, ...rivals].includes(value as string),
  );
  const label = JSON.stringify(restore.label);
  if (earlier) return replace(text, earlier, label);
  const both = `${label}, ${text.slice(first.offset, first.offset + first.length)}`;
  return replace(text, first, first === present ? `[${both}]` : both);
}

function withValue(text: string, object: JSONPath, key: string, value: unknown): string {
  const present = find(text, [...object, key]);
  if (present) return replace(text, present, JSON.stringify(value, null, 1).replace(/\n\s*/g, ' '));
  return append(text, nodeAt(text, object), value, key);
}

const replace = (text: string, { offset, length }: Node, content: string): string =>
  applyEdits(text, [{ offset, length, content }]);

function entriesOf(text: string): Entry[] {
  const { type, children = [] } = nodeAt(text, ['tasks']);
  if (type !== 'array') throw unreadable();
  return children.map((node) => (node.type === 'object' ? (getNodeValue(node) as Entry) : {}));
}

function nodeAt(text: string, path: JSONPath): Node {
  const node = find(text, path);
  if (!node) throw unreadable();
  return node;
}

function find(text: string, path: JSONPath): Node | undefined {
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true });
  if (errors.length > 0 || root?.type !== 'object') throw unreadable();
  return findNodeAtLocation(root, path);
}

const unreadable = (): RewindError =>
  new RewindError(
    'invalidRequest',
    '.vscode/tasks.json has an error, so Rewind has left it alone.',
    'Correct the file, then try again.',
  );
