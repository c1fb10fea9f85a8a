// What a run of the tests prints, as each file ends and when all have.
const SLOWEST_SHOWN = 10;

const seconds = (ms) => `${Math.round(ms / 1000)} s`;

/**
 * Counts the tests in Vitest's JSON report. With `names`, it passes over those that were not asked
 * for, which Vitest calls skipped, and says which names matched no test.
 */
export function countTests({ testResults = [] }, names) {
  const all = testResults.flatMap(({ assertionResults }) => assertionResults);
  const has = ({ fullName }, name) => fullName.includes(name);
  const tests = all.filter((test) => names?.some((name) => has(test, name)) ?? true);
  const count = (status) => tests.filter((test) => test.status === status).length;
  const [passed, failed] = [count('passed'), count('failed')];
  const unmatched = names?.filter((name) => !tests.some((test) => has(test, name))) ?? [];
  return { passed, failed, skipped: tests.length - passed - failed, unmatched };
}

export class Results {
  totals = { passed: 0, failed: 0, skipped: 0 };
  #failures = [];
  #durations = [];

  /** `problem` is the output that says why it failed. */
  add({ label, elapsedMs, problem, passed = 0, failed = 0, skipped = 0 }) {
    const isOk = problem === undefined;
    this.totals.passed += passed;
    // A lab that did not come up fails, though none of its tests ran.
    this.totals.failed += isOk ? failed : Math.max(failed, 1);
    this.totals.skipped += skipped;
    this.#durations.push({ label, elapsedMs });
    if (!isOk) {
      const reason = problem.split('\n').filter(Boolean).slice(0, 12);
      this.#failures.push([`FAIL ${label}`, ...reason, ''].join('\n'));
    }
    const counts = skipped ? `${passed}, skipped ${skipped}` : passed;
    return `${isOk ? 'ok  ' : 'FAIL'} ${label} (${counts}; ${seconds(elapsedMs)})`;
  }

  /** The failures come again, because the end of a long log is the part that is kept and read. */
  summary({ setUpMs, totalMs }) {
    const { passed, failed, skipped } = this.totals;
    const slowest = this.#durations
      .toSorted((a, b) => b.elapsedMs - a.elapsedMs)
      .slice(0, SLOWEST_SHOWN)
      .map(({ label, elapsedMs }) => `${seconds(elapsedMs).padStart(7)}  ${label}`);
    const time = `${(totalMs / 60_000).toFixed(1)} minutes (${seconds(setUpMs)} of set-up)`;
    return [
      ...['', ...this.#failures, 'Slowest:', ...slowest],
      `${passed} passed, ${failed} failed, ${skipped} skipped, in ${time}`,
    ].join('\n');
  }
}
