// npm test [-- <part of a path>… [-t <part of a test's name>]]
//
// Every test file runs in a lab of its own, and the unit tests share one. A suite's optional
// prepare.mjs runs first, outside, where there is a network. It may export `tools` (system
// packages), `prepare()`, and `moreRuns`: [{ file, label, env }] to run files again under other
// conditions.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { fail } from '../../scripts/setup.mjs';
import { attempt, ROOT } from '../../scripts/shell.mjs';
import { hasConda } from './conda.mjs';
import { FILESYSTEMS } from './filesystem.mjs';
import { prepareImages } from './images.mjs';
import { unavailableImages } from './images/catalog.mjs';
import { inNamespaces } from './namespace.mjs';
import { runLongestFirst } from './schedule.mjs';
import { prepareLab } from './setup.mjs';

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: { soak: { type: 'boolean' }, name: { type: 'string', short: 't' } },
});
const filters = options.soak && positionals.length === 0 ? ['faults/random-kills'] : positionals;
const wanted = ({ label }) => filters.length === 0 || filters.some((part) => label.includes(part));
const totals = { passed: 0, failed: 0, skipped: 0 };
const failures = [];

const fromConda = `${unavailableImages().join(', ')} and Compose 5`;
const GET_MICROMAMBA = 'install micromamba (https://mamba.readthedocs.io), and run this again.';
if (process.env.CI === 'true' && !hasConda()) {
  fail(
    `With CI=true nothing is skipped for want of micromamba. For ${fromConda}, ${GET_MICROMAMBA}`,
  );
}

const folders = readdirSync(join(ROOT, 'test')).filter((name) => name !== 'unit');
const suites = (await Promise.all(folders.map(loadSuite)))
  .map((suite) => ({ ...suite, runs: suite.runs.filter(wanted) }))
  .filter(({ runs }) => runs.length > 0);

await prepareLab(
  Object.assign({ 'clang-format': 'clang-format' }, ...suites.map(({ tools }) => tools)),
);
await Promise.all([prepareImages(), ...suites.map(({ prepare }) => prepare?.())]);

const reports = mkdtempSync(join(tmpdir(), 'db-rewind-reports-'));
const labRuns = suites
  .flatMap((suite) => suite.runs)
  .flatMap((run) => (options.soak ? soakRuns(run) : run));
const isComplete = await runLongestFirst([
  ...['lint', 'typecheck'].map((label) => ({ label, run: () => runCheck(label) })).filter(wanted),
  ...[...unitRuns(), ...labRuns].map((each, index) => ({
    label: each.label,
    run: () => runFile(each, join(reports, `${index}.json`)),
  })),
]);
rmSync(reports, { recursive: true });
if (!isComplete) fail('The tests were interrupted.');
// Again at the end, which is the part of a long log that gets kept and read.
for (const failure of failures) console.log(failure);
console.log(`${totals.passed} passed, ${totals.failed} failed, ${totals.skipped} skipped`);
if (!hasConda()) console.log(`Skipped the tests of ${fromConda}. To run them, ${GET_MICROMAMBA}`);
process.exit(totals.failed > 0 || totals.passed === 0 ? 1 : 0);

async function loadSuite(name) {
  const folder = join(ROOT, 'test', name);
  const preparation = join(folder, 'prepare.mjs');
  const {
    tools,
    prepare,
    moreRuns = [],
  } = existsSync(preparation) ? await import(preparation) : {};
  return { tools, prepare, runs: [...filesOf(name), ...moreRuns] };
}

function filesOf(suite) {
  return readdirSync(join(ROOT, 'test', suite))
    .filter((file) => /\.test\.(mjs|ts)$/.test(file))
    .map((file) => ({ file: `test/${suite}/${file}`, label: `${suite}/${file}` }));
}

function unitRuns() {
  if (filters.length === 0) return [{ file: 'test/unit', label: 'unit' }];
  return filesOf('unit').filter(wanted);
}

/** The three filesystems share the kills, side by side. */
function soakRuns({ file, label }) {
  return FILESYSTEMS.map((type) => ({
    file,
    label: `${label} on ${type}`,
    env: { REWIND_TEST_KILLS: '1000', REWIND_TEST_FILESYSTEM: type },
  }));
}

async function runCheck(script) {
  const started = Date.now();
  const result = await attempt('npm', ['run', '--silent', script], { cwd: ROOT });
  record(script, started, result, { passed: result.code === 0 ? 1 : 0, failed: 0, skipped: 0 });
}

async function runFile({ file, label, env }, report) {
  const started = Date.now();
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', file, '--no-cache'];
  const reporters = ['--reporter=verbose', '--reporter=json', `--outputFile.json=${report}`];
  const only = options.name ? ['-t', options.name] : [];
  const result = await inNamespaces([process.execPath, ...vitest, ...reporters, ...only], {
    env,
    timeout: options.soak ? undefined : 15 * 60_000,
  });
  const json = existsSync(report) ? JSON.parse(readFileSync(report, 'utf8')) : {};
  const { numPassedTests: passed = 0, numFailedTests: failed = 0, numPendingTests = 0 } = json;
  record(label, started, result, { passed, failed, skipped: numPendingTests });
}

function record(label, started, { code, stdout, stderr }, counts) {
  // A lab that did not come up fails, though none of its tests ran.
  if (code !== 0) {
    counts.failed = Math.max(counts.failed, 1);
    const reason = (stderr.trim() || stdout.trim()).split('\n').filter(Boolean).slice(0, 12);
    failures.push([`\nFAIL ${label}`, ...reason].join('\n'));
  }
  for (const key of Object.keys(totals)) totals[key] += counts[key];
  const seconds = Math.round((Date.now() - started) / 1000);
  const skipped = counts.skipped ? `, skipped ${counts.skipped}` : '';
  console.log(
    `${code === 0 ? 'ok  ' : 'FAIL'} ${label} (${counts.passed}${skipped}; ${seconds} s)`,
  );
  if (code !== 0 || filters.length > 0) console.log(stdout + stderr);
}
