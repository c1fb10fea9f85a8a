// The user's own work outlives any amount of testing.
import { expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';

useDockerHost({ type: 'ext4' });

test('work from before each series of restores is kept, and says what replaced it', async () => {
  const box = await runFiles('desk');
  await box.write('seed');
  await rewindJson('snapshot', 'desk', 'seeded');
  const series = async (work) => {
    await box.write(work);
    for (let run = 0; run < 5; run++) {
      expect((await ask('restore', { container: 'desk', name: 'seeded' })).warnings).toEqual([]);
      await box.write('what a test left');
    }
  };
  const points = async () =>
    (await rewindJson('list', 'desk', '--all')).filter(({ kind }) => kind === 'undo');

  await series('my work');
  expect((await points()).map(({ kept }) => kept)).toEqual([undefined, undefined, undefined, true]);
  expect((await rewind(['list', 'desk', '--all'])).stdout).toContain(
    'undo point, before restoring seeded, kept',
  );
  const first = (await points()).at(-1);
  await rewindJson('restore', 'desk', first.name);
  expect(await box.read()).toBe('my work');

  await series('more work');
  const kept = (await points()).filter((each) => each.kept);
  expect(kept.map(({ id }) => id)).toEqual([expect.any(String), first.id]);
  await rewindJson('restore', 'desk', kept[0].name);
  expect(await box.read()).toBe('more work');
});

test('the helper knows where the live data came from, until that data is gone', async () => {
  const box = await runFiles('shop');
  const origin = async () => (await rewindJson('inspect', 'shop')).origin;
  const saveBranch = (branch) =>
    ask('snapshot', {
      container: 'shop',
      name: `branch: ${branch}`,
      branch,
      automatic: true,
      force: true,
    });
  await box.write('on main');
  expect(await origin()).toBeUndefined();
  await saveBranch('main');
  await ask('setBranch', { container: 'shop', branch: 'fix' });

  await rewindJson('restore', 'shop', 'branch: main');
  await rewindJson('helper', 'stop');
  expect(await origin()).toMatchObject({ branch: 'main', snapshot: { name: 'branch: main' } });
  await rewindJson('undo', 'shop');
  expect(await origin()).toEqual({ branch: 'fix' });

  await box.write('of another branch');
  await saveBranch('main');
  const [newest, replaced] = await rewindJson('list', 'shop');
  expect([newest.name, replaced.name]).toEqual([
    'branch: main',
    expect.stringMatching(/^branch: main, replaced /),
  ]);
  await rewindJson('restore', 'shop', replaced.name);
  expect(await box.read()).toBe('on main');

  await docker('rm', '-f', 'shop');
  await docker('volume', 'rm', 'shop-data');
  await runFiles('shop');
  expect(await origin()).toBeUndefined();
});
