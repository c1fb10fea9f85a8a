// The linter's rules, on small trees that break them.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { cruise } from 'dependency-cruiser';
import { expect, test } from 'vitest';
import rules from '../../.dependency-cruiser.mjs';
import { tempFolder } from './support.mjs';

const D = 'helper/daemon';

test.each([
  ['no-cycles', `${D}/store/a`, `${D}/store/b`, `${D}/store/a`],
  ['no-verb-imports-another', `${D}/operations/prune`, `${D}/operations/delete`],
  ['no-verb-imports-another', `${D}/operations/diff/a`, `${D}/operations/diffs/a`],
  [`layer-of-${D}/store`, `${D}/store/a`, `${D}/engines/registry`],
  ['layer-of-helper/cli', 'helper/cli/a', `${D}/util/a`],
  ['layer-of-native', 'native/a', 'helper/protocol/a'],
  ['every-folder-has-a-layer', `${D}/new/a`, `${D}/util/a`],
  ['databases-only-through-the-registry', `${D}/operations/diff`, `${D}/engines/mysql/tables`],
  [undefined, `${D}/operations/diff`, `${D}/operations/diff/tables`, `${D}/engines/registry`],
])('%s: %s imports a type of %s', async (broken, ...chain) => {
  const baseDir = tempFolder();
  for (const [index, file] of [...chain.entries()].reverse()) {
    const next = chain[index + 1] && `./${relative(dirname(file), chain[index + 1])}`;
    mkdirSync(join(baseDir, dirname(file)), { recursive: true });
    writeFileSync(join(baseDir, `${file}.ts`), next ? `import type { T } from '${next}';` : '');
  }
  const options = { ...rules.options, baseDir, validate: true, ruleSet: rules };
  const { output } = await cruise([`${chain[0]}.ts`], options);
  expect(output.summary.violations.map(({ rule }) => rule.name)).toEqual(broken ? [broken] : []);
});
