// On ext4, where a snapshot has two live passes and an expired undo point becomes the standby.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rewind } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { expectOldOrNew, killAtEveryStep } from './every-step.mjs';
import {
  arm,
  disarm,
  expectNoLeftovers,
  runPair,
  settled,
  storedValues,
  valueOf,
} from './harness.mjs';

const dockerHost = useDockerHost({ type: 'ext4' });
const LIMIT_MS = 600_000;

test('snapshot --force leaves the old snapshot or the new one', { timeout: LIMIT_MS }, async () => {
  const pair = await runPair('taken', ['--label', 'rewind.standby=off']);
  await pair.write('first');
  await settled();
  await ask('snapshot', { container: 'taken', name: 'base' });
  const steps = await killAtEveryStep(dockerHost, {
    async prepare(value) {
      await pair.write(value);
      return { value, stored: storedValues(dockerHost, 'taken')[0].value };
    },
    command: ['snapshot', 'taken', 'base', '--force'],
    async check({ value, stored }, succeeded) {
      expect(await valueOf(pair)).toBe(value);
      const [only, ...others] = storedValues(dockerHost, 'taken');
      expect(others).toEqual([]);
      expect(succeeded ? [value] : [stored, value]).toContain(only.value);
    },
  });
  expect(steps).toMatch(
    /clone live[^]*sent pause[^]*clone last[^]*unpause[^]*syncFilesystem[^]*commit/,
  );
});

test(
  'restore leaves it all old or all new, and the snapshot as it was',
  { timeout: LIMIT_MS },
  async () => {
    const pair = await runPair('restored', [], ['/a']);
    await pair.write('saved');
    await settled();
    await ask('snapshot', { container: 'restored', name: 'base' });
    const steps = await killAtEveryStep(dockerHost, {
      prepare: (value) => pair.write(value).then(() => value),
      command: ['restore', 'restored'],
      async check(old, succeeded) {
        await expectOldOrNew(dockerHost, [pair], old, 'saved', succeeded);
        expect(storedValues(dockerHost, 'restored').at(-1)).toEqual({
          name: 'base',
          kind: 'manual',
          value: 'saved',
        });
      },
    });
    expect(steps).toMatch(/exchange data[^]*sent restart[^]*commit[^]*spare[^]*ready/);
  },
);

test('delete leaves the snapshot whole or gone', { timeout: LIMIT_MS }, async () => {
  const pair = await runPair('deleted');
  const steps = await killAtEveryStep(dockerHost, {
    async prepare(value) {
      await pair.write(value);
      await settled();
      await ask('snapshot', { container: 'deleted', name: 'base', force: true });
      return value;
    },
    command: ['delete', 'deleted', 'base'],
    async check(value, succeeded) {
      const left = storedValues(dockerHost, 'deleted').map((each) => each.value);
      expect(succeeded ? [[]] : [[], [value]]).toContainEqual(left);
      expect(await valueOf(pair)).toBe(value);
    },
  });
  expect(steps).toContain('remove data');
});

test.for(['spare', 'json'])('a .%s record that was only begun is collected', async (ending) => {
  const { name, write } = await runPair(`begun-${ending}`);
  await write('saved');
  await settled();
  arm({ match: `^open .*/\\w+\\.${ending}\\.partial wx` });
  await rewind(['snapshot', name]);
  await settled();
  expect(disarm()).toContain('.partial');
  expect(readdirSync(dockerHost.store, { recursive: true }).join()).not.toContain('.partial');
  expectNoLeftovers(dockerHost);
});
