// The helper is killed at every change to the store while a fork takes over kept files and leaves its own.
import { expect, test } from 'vitest';
import { remains } from '../forks/support.mjs';
import { openDatabase, runDatabase } from '../lab/databases.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { write } from '../servers/support.mjs';
import { arm, disarm, expectNoLeftovers, settled } from './harness.mjs';

const dockerHost = useDockerHost({ type: 'ext4' });

const create = () => ask('createFork', { container: 'db', snapshot: 'base', spare: false });
const end = ({ id }) => ask('deleteFork', { fork: id });

test('the next fork has the snapshot’s data, and no tree is leaked', async () => {
  await write(await runDatabase('redis', 'db', 'redis:7.0'), 1);
  await rewindJson('snapshot', 'db', 'base');
  const killedAt = [];
  for (let step = 'none'; ; killedAt.push(step)) {
    await settled();
    const fork = await create();
    const server = await openDatabase('redis', fork.port, 'fork');
    expect([step, await server.numbers()]).toEqual([step, [1]]);
    await write(server, 2);
    await server.query('SAVE');
    await end(fork);
    await settled();
    arm({ match: '^(rename|unlink|remove|clone)', except: killedAt });
    const failure = await create()
      .then(end)
      .then(() => undefined, String);
    await settled();
    step = disarm();
    if (step !== undefined) continue;
    expect(failure).toBeUndefined();
    break;
  }
  expect(killedAt.join('\n')).toMatch(/rename \S+\/0 \S+\/0\n.*rename \S+\.copies\.partial/s);
  await rewindJson('prune', '--keep', '9');
  await settled();
  await expect.poll(() => remains(dockerHost)).toEqual([]);
  expectNoLeftovers(dockerHost);
}, 600_000);
