import { describe, expect, test } from 'vitest';
import { insertions, splitLine } from '../../helper/cli/completion/bash';
import { expectation } from '../../helper/cli/completion/expect';
import { buildProgram } from '../../helper/cli/program';
import { commandLine } from '../../helper/cli/usage/words';
import { formatEngine } from '../../helper/client/format/values';
import { closest } from '../../helper/protocol/suggest';

const program = buildProgram();

test.each([
  ['seedde', 'seeded'],
  ['Seeded', 'seeded'],
  ['before', 'before the migration'],
  ['cafe\u0301s', 'caf\u00e9'],
  ['v3', undefined],
  ['missing', undefined],
])('the name closest to "%s" is "%s"', (typed, meant) => {
  expect(closest(typed, ['v1', 'seeded', 'before the migration', 'caf\u00e9'])).toBe(meant);
});

test('a suggested command can be pasted, whatever is in its names', () => {
  const words = ['restore', 'a/b', "it's $(x)", '=ls', '*', ''];
  expect(commandLine(words)).toBe(`db-rewind restore a/b 'it'\\''s $(x)' '=ls' '*' ''`);
});

test.each([
  ['mysql', 'MariaDB 10.11.14', 'MariaDB 10.11.14'],
  ['redis', 'Valkey 9.1', 'Valkey 9.1'],
  ['postgres', '15.4', 'postgres 15.4'],
  ['generic', undefined, 'generic'],
])('the engine %s at version %s is named once', (engine, engineVersion, text) => {
  expect(formatEngine({ engine, engineVersion })).toBe(text);
});

test('help explains every argument and option', () => {
  const all = program.commands.flatMap((command) => [command, ...command.commands]);
  const unexplained = all.flatMap((command) =>
    [...command.registeredArguments, ...command.options]
      .filter(({ description }) => !/^[^(]/.test(description))
      .map((each) => `${command.name()} ${each.name()}`),
  );
  expect(all.length).toBeGreaterThan(20);
  expect(unexplained).toEqual([]);
});

describe('completion', () => {
  const after = (line, root = program) => {
    const { words } = splitLine(line);
    return expectation(root, words.slice(0, -1), words.at(-1));
  };
  const of = (container) => ({ kind: 'snapshot', selector: { container } });

  test.each([
    ['restore ', { kind: 'container' }],
    ['shop-', { kind: 'container' }],
    ['--json restore --timeout 5 db ', of('db')],
    ['rm "my db" se', of('my db')],
    ['restore db --from ', { kind: 'container' }],
    ['restore db --from=other ', of('other')],
    ['restore --project ', { kind: 'project' }],
    ['restore --project . ', { kind: 'snapshot', selector: { project: '.' } }],
    ['restore db -- -', { ...of('db'), isLiteral: true }],
    ['diff db a ', of('db')],
    ['fork create db ', of('db')],
    ['fork rm ', { kind: 'fork' }],
    ['prepare db a --from-snapshot ', of('db')],
    ['prepare db a --inputs x ', { kind: 'file' }],
    ['export db a ', { kind: 'file' }],
    ['import db ', { kind: 'file' }],
  ])('after "%s" comes %j', (line, expected) => {
    expect(after(line)).toMatchObject(expected);
  });

  test.each([
    'rename db a ',
    'fork create db --name ',
    'restore db a ',
    'restore --timeout ',
    'x ',
  ])('after "%s" there is nothing to offer', (line) => {
    const { kind, fixed } = after(line);
    expect([kind, fixed]).toEqual([undefined, undefined]);
  });

  test.each([
    ['', 'snapshot'],
    ['help ', 'restore'],
    ['fork ', 'reset'],
    ['restore db --', '--dry-run'],
    ['fork list -', '--json'],
    ['prepare db a --inputs x --', '--force'],
    ['snapshot db --mode ', 'freeze'],
    ['snapshot db --mode=', 'freeze'],
    ['completion ', 'zsh'],
  ])('after "%s" comes %s, among others', (line, word) => {
    expect(after(line).fixed.map(([each]) => each)).toContain(word);
  });

  test('a new command needs no code of its own', () => {
    const root = buildProgram();
    root.command('send <container> <file...>').option('--base <snapshot>');
    expect(after('send db a b ', root).kind).toBe('file');
    expect(after('send db --base ', root)).toMatchObject(of('db'));
  });

  test.each([
    ['x my', 'my', 'my $(a)*', 'my\\ \\$\\(a\\)\\*'],
    ['x my\\ ', 'my\\ ', 'my b', 'my\\ b'],
    ['x a:', '', 'a:b c', 'b\\ c'],
    ['x "a', 'a', 'a $b!c', 'a \\$b"\\!"c'],
    ["x 'i", 'i', "it's", "it'\\''s"],
    ['x --mode=f', 'f', '--mode=freeze', 'freeze'],
  ])('bash is given text to insert after %s', (line, replaced, name, inserted) => {
    expect(insertions(line, replaced, [name, 'other'])).toEqual([inserted]);
  });
});
