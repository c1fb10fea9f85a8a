// Which tests each way of running them selects, and how their results are counted.
import { globSync } from 'tinyglobby';
import { expect, test } from 'vitest';
import { countTests, Results } from '../lab/results.mjs';
import { selectEverything, selectMainPaths, selectNamed } from '../lab/selection.mjs';

const labelsOf = ({ runs }) => runs.map(({ label }) => label);

test('the full tier runs every test file whole, and so all the main paths', async () => {
  const [full, main] = [await selectEverything(), await selectMainPaths()];
  const files = globSync('test/**/*.test.{mjs,ts}').map((path) =>
    path.replace(/^(test\/unit)\/.*/, '$1'),
  );
  expect(new Set(full.runs.map(({ file }) => file))).toEqual(new Set(files));
  expect(full.runs.filter(({ names }) => names)).toEqual([]);
  expect(labelsOf(full)).toEqual(expect.arrayContaining(labelsOf(main)));
  expect([full.checks, main.checks]).toEqual(Array(2).fill(['lint', 'typecheck']));
});

test('a main path has its own conditions, and must name a file', async () => {
  const { runs } = await selectMainPaths({ 'launcher/container/story': ['on xfs'] });
  expect(runs).toMatchObject([
    { file: 'test/unit' },
    { file: 'test/e2e/story.test.mjs', env: { REWIND_LAUNCHER: 'container' }, names: ['on xfs'] },
  ]);
  await expect(selectMainPaths({ 'e2e/gone': undefined })).rejects.toThrow('e2e/gone');
});

test('a path or a name selects from either tier', async () => {
  const byPath = await selectNamed(['e2e/story', 'faults/full-disk', 'unit/session', 'lint']);
  expect([byPath.checks, labelsOf(byPath)]).toEqual([
    ['lint'],
    ['unit/session.test.mjs', 'e2e/story.test.mjs', 'faults/full-disk.test.mjs'],
  ]);
  const byName = await selectNamed([], 'undo');
  expect(byName.checks).toEqual([]);
  expect(byName.runs).toContainEqual(
    expect.objectContaining({ label: 'faults/full-disk.test.mjs', names: ['undo'] }),
  );
});

test('a test that was not asked for is not called skipped, and a name without a test is noticed', () => {
  const assertionResults = [
    { fullName: 'on xfs restores', status: 'passed' },
    { fullName: 'on xfs needs an image', status: 'skipped' },
    { fullName: 'on xfs undoes', status: 'failed' },
    { fullName: 'on ext4 restores', status: 'skipped' },
  ];
  const report = { testResults: [{ assertionResults }] };
  const counts = { passed: 1, failed: 1, skipped: 1 };
  expect(countTests(report, ['on xfs', 'on zfs'])).toEqual({ ...counts, unmatched: ['on zfs'] });
  expect(countTests(report)).toEqual({ ...counts, skipped: 2, unmatched: [] });
});

test('a run ends with its failures, its slowest files and its totals', () => {
  const results = new Results();
  for (let n = 1; n <= 11; n++) results.add({ label: `file ${n}`, elapsedMs: n * 1000, passed: 1 });
  results.add({ label: 'no lab', elapsedMs: 0, problem: 'dockerd did not start' });
  const summary = results.summary({ setUpMs: 5000, totalMs: 90_000 });
  expect(summary).toMatch(/FAIL no lab\ndockerd did not start\n\nSlowest:\n +11 s {2}file 11\n/);
  expect(summary).toMatch(
    /2 s {2}file 2\n11 passed, 1 failed, 0 skipped, in 1.5 minutes \(5 s of set-up\)$/,
  );
});
