// What "Restore Before Tests…" does to the text of tasks.json.
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { stepsOf } from '../../extension/tasks/steps';
import { defaultTestTask, listTasks, wireFork, wireRestore } from '../../extension/tasks/wiring';

const restoreOf = (snapshot) => ({
  label: `restore db to ${snapshot}`,
  type: 'rewind',
  action: 'restore',
  container: 'db',
  snapshot,
});
const RESTORE = restoreOf('a "b"');
const TEST = { label: 'test' };
const DEFAULT = { kind: 'test', isDefault: true };
const NPM = { label: 'npm: test', detected: { type: 'npm', script: 'test' } };
const forkOf = (task, snapshot = 'seeded') => ({
  label: `${task} on a fork`,
  type: 'rewind',
  action: 'fork',
  container: 'db',
  snapshot,
  task,
  env: 'DATABASE_URL',
});
const fileOf = (...tasks) => JSON.stringify({ tasks });

function tasksOf(text) {
  const errors = [];
  const { tasks } = parse(text, errors, { allowTrailingComma: true });
  expect(errors).toEqual([]);
  return tasks;
}

/** Whether `after` is `before` with insertions only. */
function onlyInserts(before, after) {
  let at = 0;
  return [...before].every((character) => (at = after.indexOf(character, at) + 1) > 0);
}

test('keeps comments, tabs and line endings', () => {
  const crlf = (text) => text.replaceAll('\n', '\r\n');
  const before =
    '{\n\t"tasks": [\n\t\t// One.\n\t\t{ "label": "test",   "command": "x" } // Two, too.\n\t]\n}';
  expect(wireRestore(crlf(before), restoreOf('s'), TEST)).toBe(
    crlf(`{
\t"tasks": [
\t\t// One.
\t\t{ "label": "test",   "command": "x", "dependsOn": "restore db to s", "group": {"kind":"test","isDefault":true} }, // Two, too.
\t\t{
\t\t\t"label": "restore db to s",
\t\t\t"type": "rewind",
\t\t\t"action": "restore",
\t\t\t"container": "db",
\t\t\t"snapshot": "s",
\t\t\t"problemMatcher": []
\t\t}
\t]
}`),
  );
});

test.each([
  ['no file', ''],
  ['only a comment', '// Later.'],
  ['no tasks', '{ "version": "2.0.0" }'],
  ['an empty object', '{}'],
  ['an empty list with a comment', '{\n  "tasks": [\n    // None, yet.\n  ]\n}'],
  ['a trailing comma', '{\n  "tasks": [\n    { "label": "lint", },\n  ],\n}'],
])('adds a new test task where there is %s', (_, before) => {
  const after = wireRestore(before, RESTORE, { label: 'npm test', command: 'npm test' });
  expect(tasksOf(after).slice(-2)).toMatchObject([
    RESTORE,
    { command: 'npm test', group: DEFAULT, dependsOn: RESTORE.label },
  ]);
  expect(onlyInserts(before, after)).toBe(true);
});

test.each([
  ['"build"', ['build']],
  ['[/* First. */ "build", "lint"]', ['build', 'lint']],
  ['{ "type": "npm", "script": "build" }', [{ type: 'npm', script: 'build' }]],
])('runs before the dependencies %s', (dependsOn, others) => {
  const before = `{ "tasks": [{ "label": "test", "dependsOn": ${dependsOn} }] }`;
  const after = wireRestore(before, RESTORE, TEST);
  expect(tasksOf(after)[0]).toEqual({
    label: 'test',
    dependsOn: [RESTORE.label, ...others],
    dependsOrder: 'sequence',
    group: DEFAULT,
  });
  expect(onlyInserts(before, after)).toBe(true);
});

test('a second time changes nothing, and another snapshot replaces the first', () => {
  const once = wireRestore('{ "tasks": [{ "label": "test" }] }', RESTORE, TEST);
  expect(wireRestore(once, RESTORE, TEST)).toBe(once);
  const [task] = tasksOf(wireRestore(once, restoreOf('other'), TEST));
  expect(task.dependsOn).toBe('restore db to other');
});

test('lists test tasks first, npm’s by their implied label, and none of Rewind’s', () => {
  const tasks = [{ label: 'build' }, RESTORE, { type: 'npm', script: 'test' }, 7];
  expect(listTasks(fileOf(...tasks), [NPM])).toEqual([{ label: 'npm: test' }, { label: 'build' }]);
});

test.each(['{ "tasks": [', '[]', '{ "tasks": 7 }'])('refuses to touch %s', (text) => {
  expect(() => wireRestore(text, RESTORE, TEST)).toThrow('tasks.json has an error');
});

test('lists first what Run Test Task runs, also when that is through a fork', () => {
  const text = wireFork(fileOf({ label: 'test' }, { label: 'check' }), forkOf('check'), {
    label: 'check',
  });
  expect(listTasks(text, [NPM]).map(({ label }) => label)).toEqual(['check', 'test', 'npm: test']);
});

test('customises a detected task, and adds no twin', () => {
  expect(tasksOf(wireRestore('', RESTORE, NPM))).toMatchObject([
    RESTORE,
    { type: 'npm', script: 'test', dependsOn: RESTORE.label, group: DEFAULT },
  ]);
});

test('uses a restore that is there under another label', () => {
  const tasks = tasksOf(wireRestore(fileOf(TEST, { ...RESTORE, label: 'reset' }), RESTORE, TEST));
  expect(tasks).toMatchObject([{ dependsOn: 'reset' }, { label: 'reset' }]);
});

test('a fork takes the default over from its task, follows a new choice, and gives it back', () => {
  const forked = wireFork(fileOf({ ...TEST, group: DEFAULT }), forkOf('test'), TEST);
  expect(tasksOf(forked).map(({ group }) => group)).toEqual(['test', DEFAULT]);
  expect(tasksOf(wireFork(forked, forkOf('test', 'other'), TEST))).toMatchObject([
    TEST,
    { snapshot: 'other', group: DEFAULT },
  ]);
  expect(tasksOf(wireRestore(forked, RESTORE, TEST)).map(({ group }) => group)).toEqual([
    DEFAULT,
    'test',
    undefined,
  ]);
});

test('leaves another default, a build task’s group and a namesake alone', () => {
  const text = fileOf(TEST, { label: 'e2e', group: DEFAULT });
  expect(defaultTestTask(wireFork(text, forkOf('test'), TEST))).toBe('e2e');
  expect(tasksOf(wireRestore(fileOf({ ...TEST, group: 'build' }), RESTORE, TEST))[0].group).toBe(
    'build',
  );
  expect(() => wireFork(fileOf(TEST, { label: 'test on a fork' }), forkOf('test'), TEST)).toThrow(
    'Another task',
  );
});

test('a task’s dependencies run first and once, and a circle is refused', () => {
  const tasks = [
    { label: 'all', dependsOn: ['unit', 'e2e'] },
    { label: 'unit', command: 'x', dependsOn: { type: 'npm', script: 'migrate', path: 'api/' } },
    { label: 'e2e', command: 'x', dependsOn: 'npm: migrate - api' },
    { label: 'loop', command: 'x', dependsOn: 'loop' },
  ];
  expect(stepsOf(tasks, 'all')).toEqual(['npm: migrate - api', 'unit', 'e2e']);
  expect(() => stepsOf(tasks, 'loop')).toThrow('circle');
});
