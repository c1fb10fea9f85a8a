// The store's records are written at any size, so they must be read at any size.
import { openSync, readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { knowsEngine } from '../../helper/daemon/engines/registry';
import { readCatalog } from '../../helper/daemon/store/catalog';
import { manifestFile } from '../../helper/daemon/store/manifest';
import { readObservation, writeObservation } from '../../helper/daemon/store/observations';
import { Store, toJson } from '../../helper/daemon/store/store';
import { manifest, tempFolder } from './support.mjs';

// Unit tests run without a compiler. Like the addon, this cuts a file at the cap that it is given.
vi.mock('../../native', () => ({
  openDirectory: async (path) => openSync(path),
  readPart: async (fd, name, maxBytes) =>
    readFileSync(`/proc/self/fd/${fd}/${name}`).subarray(0, maxBytes),
  tryLockFile: () => ({ [Symbol.dispose]() {} }),
}));

const MANY_PATHS = Array.from({ length: 20_000 }, (_, index) => `/${index}`.padEnd(100, 'x'));

async function openStore() {
  const store = await Store.open(tempFolder(), knowsEngine);
  onTestFinished(() => store[Symbol.dispose]());
  return store;
}

test('a manifest of 2 MB is not taken for damaged', async () => {
  const store = await openStore();
  const large = manifest({ leftOut: MANY_PATHS });
  await store.manifests.replace(manifestFile(large), toJson(large));
  const [entry] = await readCatalog(store);
  expect([entry.problem, entry.manifest.leftOut.length]).toEqual([undefined, MANY_PATHS.length]);
});

test('a record of 2 MB is read back', async () => {
  const store = await openStore();
  const seen = { container: 'id', engine: 'mysql', dataPath: '/data', otherPaths: MANY_PATHS };
  await writeObservation(store, 'db', seen);
  expect((await readObservation(store, 'db', 'id')).otherPaths).toHaveLength(MANY_PATHS.length);
});

test('the hint for a manifest that has lost its owner names the owner', async () => {
  const store = await openStore();
  const [lost, whole] = [manifest(), manifest()];
  await store.manifests.replace(manifestFile(lost), '{');
  await store.manifests.replace(manifestFile(whole), toJson(whole));
  const { problem } = (await readCatalog(store)).find((each) => each.manifest.id === lost.id);
  expect(problem.hint).toContain(`Mend ${store.manifests.path}/${manifestFile(lost)} by hand`);
  expect(problem.hint).toContain(`db-rewind delete db ${lost.id} --force`);
});
