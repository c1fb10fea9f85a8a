// The helper is killed at every step of a fork's life: its start, its snapshot and its end.
import { expect, test } from 'vitest';
import { remains } from '../forks/support.mjs';
import { startedAt } from '../lab/containers.mjs';
import { openDatabase, runDatabase } from '../lab/databases.mjs';
import { rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { write } from '../servers/support.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { killAtEveryStep } from './every-step.mjs';

const dockerHost = useDockerHost();
process.env.REWIND_STANDBY = 'off';

test('prepare leaves the old snapshot or the whole new one, and no fork', async () => {
  const parent = await runDatabase('redis', 'db', 'redis:7.0');
  await write(parent, 1);
  await rewindJson('snapshot', 'db', 'base');
  const started = await startedAt('db');
  const seed = `const { port } = new URL(process.env.DATABASE_URL);
    require('net').connect(port, '127.0.0.1').on('data', () => process.exit()).write('RPUSH log 2\\r\\n')`;
  const options = ['--force', '--from-snapshot', 'base', '--inputs', `${ROOT}/package.json`];
  const built = async () => (await rewindJson('list', 'db')).filter(({ name }) => name === 'built');
  await rewindJson('snapshot', 'db', 'built');

  const steps = await killAtEveryStep(dockerHost, {
    prepare: built,
    command: ['prepare', 'db', 'built', ...options, '--', 'node', '-e', seed],
    async check([before], succeeded) {
      await expect.poll(() => remains(dockerHost)).toEqual([]);
      const now = await built();
      expect(now).toHaveLength(1);
      if (succeeded) expect(now[0].id).not.toBe(before.id);
      if (now[0].id === before.id) return;
      const fork = await rewindJson('fork', 'create', 'db', 'built');
      expect(await (await openDatabase('redis', fork.port, 'fork')).numbers()).toEqual([1, 2]);
      await rewindJson('fork', 'delete', fork.id);
    },
  });
  expect(steps).toMatch(/sent start.*commit/s);
  expect([await parent.numbers(), await startedAt('db')]).toEqual([[1], started]);
}, 600_000);
