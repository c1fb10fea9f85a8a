import { expect, test } from 'vitest';
import { findNamed } from '../../helper/daemon/catalog/lookup';
import { knowsEngine } from '../../helper/daemon/engines/registry';
import { readCatalog } from '../../helper/daemon/store/catalog';
import { manifestFile, parseManifest, timeAfter } from '../../helper/daemon/store/manifest';
import { catalog, manifest } from './support.mjs';

const GOOD = manifest();
const parse = (text) =>
  parseManifest(`/store/${manifestFile(GOOD)}`, text, new Date(0), knowsEngine);
const withFields = (fields) => JSON.stringify({ ...GOOD, ...fields });

test.each(['postgres', 'mysql', 'mongodb', 'redis', 'generic'])(
  'a manifest of %s opens, with fields that a later release added',
  (engine) => {
    const { manifest: read, problem } = parse(withFields({ engine, added: 1 }));
    expect([read, problem]).toEqual([{ ...GOOD, engine, added: 1 }, undefined]);
  },
);

test.each([
  [{ format: 2 }, 'format 2'],
  [{ engine: 'clickhouse' }, 'engine clickhouse'],
  [{ engine: 'clickhouse', mode: 'online' }, 'engine clickhouse'],
  // Today it is only an alias in a label, and no manifest has it.
  [{ engine: 'sqlite' }, 'engine sqlite'],
])('one with %j is newer, and is still listed by its name', (fields, novelty) => {
  expect(parse(withFields(fields))).toMatchObject({
    manifest: { id: GOOD.id, name: 'seeded', owner: 'db', mounts: [] },
    problem: { code: 'newerFormat', message: `"seeded" was made by a newer Rewind (${novelty}).` },
  });
});

test.each([
  ['cut short', JSON.stringify(GOOD).slice(0, -30)],
  ['empty', ''],
  ['null', 'null'],
  ['without an engine', withFields({ engine: undefined })],
  ['with garbage for an engine', withFields({ engine: 'post\0\0es' })],
  ['without mounts', withFields({ mounts: [] })],
  [
    'with a root that is not Rewind’s',
    withFields({ mounts: [{ destination: '/d', depot: '/etc' }] }),
  ],
  ['under another snapshot’s file name', withFields({ id: 'f'.repeat(16) })],
])('one that is %s is damaged', (_, text) => {
  expect(parse(text)).toMatchObject({
    manifest: { id: GOOD.id, mounts: [] },
    problem: { code: 'damagedSnapshot' },
  });
});

test.each([
  [{ format: 3 }, 'newerFormat'],
  [{ engine: 'clickhouse' }, 'newerFormat'],
  [{ format: 2 }, 'damagedSnapshot'],
])('one with %j that is also cut short counts as %s', (fields, code) => {
  expect(parse(withFields(fields).slice(0, -30)).problem.code).toBe(code);
});

test.each(['', withFields({ owner: 'dc' })])(
  'an owner is believed only if its key fits',
  (text) => {
    const { manifest: read, problem } = parse(text);
    expect(manifestFile(read)).toBe(manifestFile(GOOD));
    expect(problem.hint).toContain(`db-rewind delete ${read.owner} ${GOOD.id} --force`);
  },
);

test('one that the disk cannot read is damaged, and other failures are no verdict', async () => {
  const other = manifest();
  const failingWith = (code) => ({
    knowsEngine,
    manifests: {
      list: async () => [GOOD, other].map(manifestFile),
      statNow: () => ({ mtime: new Date(0) }),
      readWhole: async (file) =>
        file === manifestFile(other) ? JSON.stringify(other) : Promise.reject({ code }),
    },
  });
  expect(await readCatalog(failingWith('EIO'))).toMatchObject([
    { manifest: other },
    { manifest: { id: GOOD.id, owner: 'db' }, problem: { code: 'damagedSnapshot' } },
  ]);
  await expect(readCatalog(failingWith('EMFILE'))).rejects.toEqual({ code: 'EMFILE' });
});

test('a new one is the newest, even after the clock was set back', () => {
  expect(timeAfter(catalog({ createdAt: '2999-01-01T00:00:00.000Z' }))).toBe(
    '2999-01-01T00:00:00.001Z',
  );
});

test('an id wins over a name, a snapshot over an undo point, and accents match either way', () => {
  const id = 'a'.repeat(16);
  const all = catalog(
    { name: id },
    { name: 'caf\u00e9', kind: 'undo' },
    { name: 'cafe\u0301' },
    { id },
  );
  expect(findNamed(all, id)).toBe(all[3]);
  expect(findNamed(all, 'caf\u00e9')).toBe(all[2]);
});
