// What "Restore Before Tests…" does to the text of tasks.json.
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { listTasks, wireRestore } from '../../extension/tasks/wiring';

const restoreOf = (snapshot) => ({
  label: `restore db to ${snapshot}`,
  type: 'rewind',
  action: 'restore',
  container: 'db',
  snapshot,
});
const RESTORE = restoreOf('a "b"');
const TEST = { label: 'test' };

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
\t\t{ "label": "test",   "command": "x", "dependsOn": "restore db to s" }, // Two, too.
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
    { command: 'npm test', group: 'test', dependsOn: RESTORE.label },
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
  expect(listTasks(JSON.stringify({ tasks }))).toEqual(['npm: test', 'build']);
});

test.each(['{ "tasks": [', '[]', '{ "tasks": 7 }'])('refuses to touch %s', (text) => {
  expect(() => wireRestore(text, RESTORE, TEST)).toThrow('tasks.json has an error');
});
