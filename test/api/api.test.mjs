import { createRequire } from 'node:module';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { makeShop, SEEDED } from '../editor/support/shop.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { addUser, PRODUCT } from '../lab/users.mjs';

// The package's own name resolves through its `exports`.
const { list, remove, restore, RewindError, snapshot, undo } = createRequire(import.meta.url)(
  'db-rewind',
);
let dockerHost, shop, here;

beforeAll(async () => {
  dockerHost = await startDockerHost();
  shop = await makeShop(['db', 'ledger']);
  await shop.up();
  here = { cwd: shop.folder };
});
afterEach(() => vi.unstubAllEnvs());
afterAll(() => dockerHost?.stop());

test('snapshots, restores, undoes, lists and removes', async () => {
  const taken = await snapshot('db', 'seeded', here);
  expect(taken.snapshots).toMatchObject([{ name: 'seeded', owner: 'shop/db', branch: 'main' }]);
  await shop.db.set('spoiled');

  const phases = [];
  await restore('db', 'seeded', { ...here, onProgress: ({ phase }) => phases.push(phase) });
  expect(await shop.db.items()).toEqual(SEEDED);
  expect(phases).toContain('restarting');

  await undo('db', here);
  expect(await shop.db.items()).toEqual(['spoiled']);
  expect(await list('shop/db')).toMatchObject([{ id: taken.id }]);
  await remove('shop/db', 'seeded');
  expect(await list('shop/db')).toEqual([]);
});

test('acts on a whole project', async () => {
  await Promise.all([shop.db.set('a'), shop.ledger.set('b')]);
  await snapshot({ project: '.' }, 'all', here);
  await Promise.all([shop.db.set('x'), shop.ledger.set('y')]);
  await restore({ project: 'shop' }, 'all');
  expect([await shop.db.items(), await shop.ledger.items()]).toEqual([['a'], ['b']]);
});

test('a failure has a code, a cause and a way out', async () => {
  const error = await restore('shop/db', 'nothing').catch((thrown) => thrown);
  expect(error).toBeInstanceOf(RewindError);
  expect(error).toMatchObject({
    code: 'snapshotNotFound',
    message: expect.stringContaining('nothing'),
    hint: expect.stringMatching(/\w/),
  });
  for (const database of [undefined, '', {}]) {
    await expect(restore(database)).rejects.toMatchObject({ code: 'invalidRequest' });
  }
});

test('a signal cancels, and nothing changes', async () => {
  await shop.db.set('mine');
  const signal = AbortSignal.abort();
  await expect(restore('shop/db', 'all', { signal })).rejects.toMatchObject({ code: 'cancelled' });
  expect(await shop.db.items()).toEqual(['mine']);
});

test('REWIND_STANDBY=off prepares no standby', async () => {
  const standbyAfter = async (name) => {
    await snapshot('shop/ledger', name);
    await helperIdle();
    return (await rewindJson('inspect', 'shop/ledger')).standby.state;
  };
  expect(await standbyAfter('with')).toBe('ready');
  vi.stubEnv('REWIND_STANDBY', 'off');
  expect(await standbyAfter('without')).toBe('off');
});

test('never prompts for a password', async () => {
  const ada = await addUser('ada', { sudo: 'password', password: 'unused' });
  const script = `require('${PRODUCT}/dist/api.js').list('db').catch(({ code }) => console.log(code))`;
  expect((await ada.attempt(['node', '-e', script])).stdout).toBe('elevationNeeded\n');
});
