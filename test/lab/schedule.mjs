import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { CACHE } from './cache.mjs';

// Tests spend much of their time waiting for Docker, so more run at once than there are cores.
const AT_ONCE = Math.min(availableParallelism() * 2, 6);
const DURATIONS = join(CACHE, 'durations.json');

/**
 * Runs jobs, { key, run }, side by side. Those that took longest last time start first. After
 * SIGINT or SIGTERM it starts no more of them, and gives false.
 */
export async function runLongestFirst(jobs) {
  const durations = existsSync(DURATIONS) ? JSON.parse(readFileSync(DURATIONS, 'utf8')) : {};
  const expected = ({ key }) => durations[key] ?? Number.MAX_SAFE_INTEGER;
  const queue = jobs.toSorted((a, b) => expected(b) - expected(a));
  let isInterrupted = false;
  const interrupt = () => (isInterrupted = true);
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  const work = async () => {
    for (let job; !isInterrupted && (job = queue.shift());) {
      const started = Date.now();
      await job.run();
      if (!isInterrupted) durations[job.key] = Date.now() - started;
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  writeFileSync(DURATIONS, JSON.stringify(durations));
  return !isInterrupted;
}
