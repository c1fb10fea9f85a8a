// The user's own work outlives any amount of testing.
import { expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { ask, connectHelper } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';

useDockerHost({ type: 'ext4' });

test('work from before each series of restores is kept, and says what replaced it', async () => {
  const box = await runFiles('desk');
  await box.write('seed');
  await rewindJson('snapshot', 'desk', 'seeded');
  const series = async (work, testRun) => {
    await box.write(work);
    const tests = await connectHelper();
    await tests.call('beginTests', { testRun });
    for (let run = 0; run < 5; run++) {
      const request = { container: 'desk', name: 'seeded', testRun };
      expect((await ask('restore', request)).warnings).toEqual([]);
      await box.write('what a test left');
    }
    await tests.call('endTests', { testRun }).finally(tests.close);
  };
  const points = async () =>
    (await rewindJson('list', 'desk', '--all')).filter(({ kind }) => kind === 'undo');

  await series('my work', 'first');
  expect((await points()).map(({ holds }) => holds)).toEqual(['tests', 'tests', 'tests', 'work']);
  const first = (await points()).at(-1);
  const { stdout } = await rewind(['list', 'desk', '--all']);
  expect(stdout).toMatch(
    /\(3 undo points\) .* left by tests.*\n.*your data before the tests, kept/,
  );
  expect((await rewind(['list', 'desk'])).stdout).toContain(`db-rewind restore desk ${first.name}`);
  expect(
    (await rewind(['list', 'desk', '--unfold'])).stdout.match(/undo-.*left by tests/g),
  ).toHaveLength(3);
  await rewindJson('restore', 'desk', first.name);
  expect(await box.read()).toBe('my work');

  await series('more work', 'second');
  // After the tests, and so among what they left.
  await series('a later write', 'third');
  const kept = (await points()).filter((each) => each.kept);
  expect(kept.map(({ id }) => id)).toEqual([expect.any(String), expect.any(String), first.id]);
  for (const [index, work] of ['a later write', 'more work'].entries()) {
    await rewindJson('restore', 'desk', kept[index].name);
    expect(await box.read()).toBe(work);
  }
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
