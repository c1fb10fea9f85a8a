import { expect, test } from 'vitest';
import { useDockerHost } from '../lab/suite.mjs';
import { HALTING, killAtEveryStepUnattended } from './every-step.mjs';
import { runPostgresPair, storedValues, valueOf } from './harness.mjs';

const dockerHost = useDockerHost();

test(
  'the watchdog ends a snapshot that halts the server, at any step',
  { timeout: 840_000 },
  async () => {
    const pair = await runPostgresPair('halted', ['--rm'], { image: 'postgres:16' });
    const params = { name: 'base', force: true, standby: false };
    const steps = await killAtEveryStepUnattended(
      dockerHost,
      pair,
      'snapshot',
      params,
      [...HALTING, 'clone last'],
      async (value) => {
        expect(await valueOf(pair)).toBe(value);
        expect(storedValues(dockerHost, pair.name).length).toBeLessThan(2);
      },
    );
    expect(steps).not.toMatch(/pause|stop/);
  },
);
