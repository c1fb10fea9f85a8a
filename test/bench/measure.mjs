/** Runs `work` and gives how long it took, in milliseconds. */
export async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The samples of one scenario, by what was measured. */
export class Samples {
  values = {};
  phases = {};

  constructor(scenario) {
    this.scenario = scenario;
  }

  add(name, value, phases = {}) {
    (this.values[name] ??= []).push(value);
    for (const [phase, ms] of Object.entries(phases))
      ((this.phases[name] ??= {})[phase] ??= []).push(ms);
  }

  async time(name, work) {
    let result;
    const ms = await timed(async () => (result = await work()));
    this.add(name, ms, result?.phases);
    return result;
  }

  print() {
    console.log(`\n${Object.values(this.scenario).join(', ')}`);
    const round = (value) => value.toFixed(value < 10 ? 1 : 0);
    for (const [name, values] of Object.entries(this.values)) {
      const spread = `${round(Math.min(...values))}–${round(Math.max(...values))}, n=${values.length}`;
      const phases = Object.entries(this.phases[name] ?? {}).map(
        ([phase, ms]) => `${phase} ${round(median(ms))}`,
      );
      console.log(
        `  ${name.padEnd(34)}${round(median(values)).padStart(7)}  (${spread})  ${phases.join(', ')}`,
      );
    }
  }
}
