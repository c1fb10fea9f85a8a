// On XFS, with several trees to exchange.
import { expect, test } from 'vitest';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { expectOldOrNew, killAtEveryStep } from './every-step.mjs';
import { runPair, settled } from './harness.mjs';

const dockerHost = useDockerHost();
const LIMIT_MS = 600_000;
const NO_STANDBY = ['--label', 'rewind.standby=off'];

test(
  'a project restore leaves every service old, or every one new',
  { timeout: LIMIT_MS },
  async () => {
    const service = (name) => [
      ...NO_STANDBY,
      '-l',
      'com.docker.compose.project=p',
      '-l',
      `com.docker.compose.service=${name}`,
    ];
    const pairs = [
      await runPair('one', service('one'), ['/a']),
      await runPair('two', service('two'), ['/a']),
    ];
    const write = (value) => Promise.all(pairs.map((pair) => pair.write(value))).then(() => value);
    await write('saved');
    await settled();
    await ask('snapshot', { project: 'p' });
    const steps = await killAtEveryStep(dockerHost, {
      prepare: write,
      command: ['restore', '--project', 'p'],
      check: (old, succeeded) => expectOldOrNew(dockerHost, pairs, old, 'saved', succeeded),
    });
    expect(steps).toMatch(/sent stop[^]*exchange data\nexchange data[^]*sent start/);
  },
);

test('undo leaves both volumes old, or both new', { timeout: LIMIT_MS }, async () => {
  const pair = await runPair('undone', NO_STANDBY);
  await pair.write('saved');
  await settled();
  await ask('snapshot', { container: 'undone' });
  const steps = await killAtEveryStep(dockerHost, {
    async prepare(value) {
      await pair.write(`before ${value}`);
      await ask('restore', { container: 'undone' });
      await pair.write(value);
      return value;
    },
    command: ['undo', 'undone'],
    check: (old, succeeded) => expectOldOrNew(dockerHost, [pair], old, `before ${old}`, succeeded),
  });
  expect(steps).toMatch(/exchange data\nexchange data/);
});
