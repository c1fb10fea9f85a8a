// Which files run, and which of their tests. A suite is a folder of test/. Its optional prepare.mjs
// runs first, outside the lab, where there is a network. It may export:
//   tools         system packages
//   prepare()     whatever else its tests need
//   forMainPaths  { tools, prepare }, where the suite's main paths need less than that
//   moreRuns      [{ file, label, env }], to run files again under other conditions
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../scripts/shell.mjs';
import { MAIN_PATHS } from './main-paths.mjs';

const CHECKS = ['lint', 'typecheck'];
const UNIT_TESTS = { file: 'test/unit', label: 'unit' };

// Each selection is { checks, runs, needs }: npm scripts, files, and [{ tools, prepare }].

export async function selectEverything() {
  const suites = await loadLabSuites();
  return {
    checks: CHECKS,
    runs: [UNIT_TESTS, ...suites.flatMap(({ runs }) => runs)],
    needs: suites,
  };
}

export async function selectMainPaths(mainPaths = MAIN_PATHS) {
  const suites = await loadLabSuites();
  const needs = new Set();
  const runs = Object.entries(mainPaths).map(([path, names]) => {
    const isListed = ({ label }) => label === `${path}.test.mjs`;
    const suite = suites.find((each) => each.runs.some(isListed));
    if (!suite) throw new Error(`main-paths.mjs lists ${path}, which is no test file`);
    needs.add(suite.forMainPaths ?? suite);
    return { ...suite.runs.find(isListed), names };
  });
  return { checks: CHECKS, runs: [UNIT_TESTS, ...runs], needs: [...needs] };
}

/** From either tier: the runs whose label contains one of `paths`, and their tests with `name`. */
export async function selectNamed(paths, name) {
  const isNamed = (label) => paths.some((part) => label.includes(part));
  const isWanted = ({ label }) => paths.length === 0 || isNamed(label);
  const suites = [await loadSuite('unit'), ...(await loadLabSuites())];
  return {
    checks: CHECKS.filter(isNamed),
    runs: suites
      .flatMap(({ runs }) => runs.filter(isWanted))
      .map((run) => (name ? { ...run, names: [name] } : run)),
    needs: suites.filter(({ runs }) => runs.some(isWanted)),
  };
}

function loadLabSuites() {
  const folders = readdirSync(join(ROOT, 'test')).filter((name) => name !== 'unit');
  return Promise.all(folders.map(loadSuite));
}

async function loadSuite(name) {
  const folder = join(ROOT, 'test', name);
  const preparation = join(folder, 'prepare.mjs');
  const { moreRuns = [], ...needs } = existsSync(preparation) ? await import(preparation) : {};
  const files = readdirSync(folder)
    .filter((file) => /\.test\.(mjs|ts)$/.test(file))
    .map((file) => ({ file: `test/${name}/${file}`, label: `${name}/${file}` }));
  return { ...needs, runs: [...files, ...moreRuns] };
}
