// Makes a test task depend on a restore, as changes to the text of tasks.json.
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

/** An existing task, or with `command`, one to add. */
export interface TestTask {
  label: string;
  command?: string;
}

type Entry = Partial<Record<string, unknown>>;

const EMPTY_FILE = '{\n  "version": "2.0.0",\n  "tasks": []\n}\n';

/** The labels of the tasks that could run tests, likeliest first. */
export function listTasks(text: string): string[] {
  const soundsLikeTests = (task: Entry): number =>
    Number(/test/i.test(JSON.stringify([task.group, labelOf(task)])));
  return entriesOf(withTasksArray(text))
    .filter((task) => task.type !== TASK_TYPE)
    .sort((a, b) => soundsLikeTests(b) - soundsLikeTests(a))
    .flatMap((task) => labelOf(task) ?? []);
}

export function wireRestore(original: string, restore: LabelledTask, test: TestTask): string {
  let text = withTask(withTasksArray(original), { ...restore, problemMatcher: [] });
  if (test.command !== undefined) {
    text = withTask(text, { ...test, type: 'shell', group: 'test', problemMatcher: [] });
  }
  const task = ['tasks', entriesOf(text).findIndex((each) => labelOf(each) === test.label)];
  text = withDependency(text, task, restore);
  // Dependencies run side by side unless told otherwise, and the others may need the data.
  const count = nodeAt(text, [...task, 'dependsOn']).children?.length ?? 1;
  return count > 1 ? withValue(text, task, 'dependsOrder', 'sequence') : text;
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

function withValue(text: string, object: JSONPath, key: string, value: string): string {
  const present = find(text, [...object, key]);
  if (present) return replace(text, present, JSON.stringify(value));
  return append(text, nodeAt(text, object), value, key);
}

const replace = (text: string, { offset, length }: Node, content: string): string =>
  applyEdits(text, [{ offset, length, content }]);

/** An npm task without a label goes by the name that the editor gives it. */
function labelOf({ label, type, script }: Entry): string | undefined {
  if (typeof label === 'string') return label;
  return type === 'npm' && typeof script === 'string' ? `npm: ${script}` : undefined;
}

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
