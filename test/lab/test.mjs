// npm test, or npm run test:full [-- <part of a path>… [-t <part of a test's name>]]
//
// Every test file runs in a lab of its own, and the unit tests share one.
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { fail } from '../../scripts/setup.mjs';
import { attempt, ROOT } from '../../scripts/shell.mjs';
import { hasConda } from './conda.mjs';
import { FILESYSTEMS } from './filesystem.mjs';
import { prepareImages } from './images.mjs';
import { unavailableImages } from './images/catalog.mjs';
import { MAIN_IMAGES } from './main-paths.mjs';
import { inNamespaces } from './namespace.mjs';
import { countTests, Results } from './results.mjs';
import { runLongestFirst } from './schedule.mjs';
import { selectEverything, selectMainPaths, selectNamed } from './selection.mjs';
import { prepareLab } from './setup.mjs';

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    full: { type: 'boolean' },
    soak: { type: 'boolean' },
    name: { type: 'string', short: 't' },
  },
});
const paths = options.soak && positionals.length === 0 ? ['faults/random-kills'] : positionals;
const isNamed = paths.length > 0 || options.name !== undefined;
const isMainPaths = !isNamed && !options.full;

const fromConda = `${unavailableImages().join(', ')} and Compose 5`;
const GET_MICROMAMBA = 'install micromamba (https://mamba.readthedocs.io), and run this again.';
if (process.env.CI === 'true' && !hasConda()) {
  fail(
    `With CI=true nothing is skipped for want of micromamba. For ${fromConda}, ${GET_MICROMAMBA}`,
  );
}

const { checks, runs, needs } = await select();
if (checks.length + runs.length === 0) fail(`No test file’s path contains ${paths.join(' or ')}.`);
if (isMainPaths) process.env.REWIND_LAB_IMAGES = MAIN_IMAGES.join();
await prepareLab(
  Object.assign({ 'clang-format': 'clang-format' }, ...needs.map(({ tools }) => tools)),
);
await Promise.all([prepareImages(), ...needs.map(({ prepare }) => prepare?.())]);
const setUpMs = performance.now();

const results = new Results();
const reports = mkdtempSync(join(tmpdir(), 'db-rewind-reports-'));
const isComplete = await runLongestFirst([
  ...checks.map((script) => ({ key: script, run: () => runCheck(script) })),
  ...(options.soak ? runs.flatMap(soakRuns) : runs).map((each, index) => ({
    key: [each.label, ...(each.names ?? [])].join(),
    run: () => runFile(each, join(reports, `${index}.json`)),
  })),
]);
rmSync(reports, { recursive: true });
if (!isComplete) fail('The tests were interrupted.');
console.log(results.summary({ setUpMs, totalMs: performance.now() }));
if (!hasConda()) console.log(`Skipped the tests of ${fromConda}. To run them, ${GET_MICROMAMBA}`);
process.exit(results.totals.failed > 0 || results.totals.passed === 0 ? 1 : 0);

function select() {
  if (isNamed) return selectNamed(paths, options.name);
  return isMainPaths ? selectMainPaths() : selectEverything();
}

/** The three filesystems share the kills, side by side. */
function soakRuns(run) {
  return FILESYSTEMS.map((type) => ({
    ...run,
    label: `${run.label} on ${type}`,
    env: { REWIND_TEST_KILLS: '1000', REWIND_TEST_FILESYSTEM: type },
  }));
}

async function runCheck(script) {
  const started = Date.now();
  const result = await attempt('npm', ['run', '--silent', script], { cwd: ROOT });
  record(script, started, result, { passed: result.code === 0 ? 1 : 0 });
}

async function runFile({ file, label, env, names }, report) {
  const started = Date.now();
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', file, '--no-cache'];
  const reporters = ['--reporter=verbose', '--reporter=json', `--outputFile.json=${report}`];
  const only = names ? ['--hideSkippedTests', `--testNamePattern=${anyOf(names)}`] : [];
  const result = await inNamespaces([process.execPath, ...vitest, ...reporters, ...only], {
    env,
    timeout: options.soak ? undefined : 15 * 60_000,
  });
  const json = existsSync(report) ? JSON.parse(readFileSync(report, 'utf8')) : {};
  const { unmatched, ...counts } = countTests(json, names);
  // Otherwise a test would leave `npm test` unseen when it is renamed.
  if (isMainPaths && result.code === 0 && unmatched.length > 0) {
    const stderr = `main-paths.mjs lists names that no test has: ${unmatched.join('; ')}`;
    Object.assign(result, { code: 1, stderr });
  }
  record(label, started, result, counts);
}

function anyOf(texts) {
  return texts.map((text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|');
}

function record(label, started, { code, stdout, stderr }, counts) {
  const problem = code === 0 ? undefined : stderr.trim() || stdout.trim();
  console.log(results.add({ label, elapsedMs: Date.now() - started, problem, ...counts }));
  if (code !== 0 || (isNamed && counts.passed > 0)) console.log(stdout + stderr);
}
