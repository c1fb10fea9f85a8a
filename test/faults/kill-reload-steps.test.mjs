import { expect, test } from 'vitest';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { expectOldOrNew, HALTING, killAtEveryStepUnattended } from './every-step.mjs';
import { runPostgresPair, settled, valueOf } from './harness.mjs';

const dockerHost = useDockerHost();
const WRAPPED = { command: ['sh', '-c', 'docker-entrypoint.sh postgres; true'] };

test(
  'the watchdog ends a reload all old or all new, at any step',
  { timeout: 840_000 },
  async () => {
    const pair = await runPostgresPair('reloaded', ['--rm'], WRAPPED);
    await pair.write('saved');
    await rewindJson('snapshot', pair.name);
    const named = [...HALTING, 'sendSignal 19', 'global .*gate', 'exchange data', 'gate .*global'];
    await killAtEveryStepUnattended(dockerHost, pair, 'restore', {}, named, async (old) => {
      await expectOldOrNew(dockerHost, [pair], old, 'saved', false);
      if ((await valueOf(pair)) === old) return;
      await settled();
      await ask('undo', { container: pair.name });
      expect(await valueOf(pair)).toBe(old);
    });
  },
);
