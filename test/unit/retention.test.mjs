import { describe, expect, test } from 'vitest';
import { dueIn, expiredAutomatic, surplus } from '../../helper/daemon/catalog/retention';
import { expiredUndoPoints, startsSeries } from '../../helper/daemon/catalog/undo-retention';
import { catalog, manifest, names } from './support.mjs';

const DAY = 86_400;
const daysOld = (days) => new Date(Date.now() - days * DAY * 1000).toISOString();

describe('prune', () => {
  const all = catalog(
    { name: 'pinned', createdAt: daysOld(0.5), pinned: true },
    { name: 'a1', createdAt: daysOld(1) },
    { name: 'undo', createdAt: daysOld(2), kind: 'undo' },
    { name: 'b1', createdAt: daysOld(3), owner: 'other' },
    { name: 'a2', createdAt: daysOld(4), kind: 'automatic' },
    { name: 'newer', createdAt: daysOld(8), problem: { code: 'newerFormat' } },
    { name: 'a3', createdAt: daysOld(9) },
  );

  test.each([
    [{ keep: 1 }, ['a2', 'a3']],
    [{ keep: 3 }, []],
    [{ olderThanSeconds: 2.5 * DAY }, ['b1', 'a2', 'a3']],
    [{ keep: 1, olderThanSeconds: 5 * DAY }, ['a3']],
    [{ keep: 2, olderThanSeconds: 0 }, ['a3']],
    // A pinned one is listed, so that prune can say that it passed it by.
    [{ keep: 0 }, ['pinned', 'a1', 'b1', 'a2', 'a3']],
  ])('with %j, these are due: %j', (rule, due) => {
    expect(names(dueIn(all, rule))).toEqual(due);
  });
});

test('only unpinned, readable snapshots of one kind expire, oldest first', () => {
  const kind = 'automatic';
  const all = catalog(
    { name: 'pinned', kind, pinned: true },
    { name: 'new', kind },
    { name: 'manual' },
    { name: 'unreadable', kind, problem: {} },
    { name: 'old', kind },
  );
  expect(names(surplus(all, kind, 1))).toEqual(['old']);
});

const ROOMY = { freeBytes: 500e9, totalBytes: 1000e9 };
const point = (name, { isKept = false, isUndo = false, liveMs = 1000, ...fields } = {}) => ({
  name,
  kind: 'undo',
  createdAt: daysOld(0),
  undo: { isKept, isUndo, liveMs },
  ...fields,
});

function expire(all, { restored = 'snapshot', added, space = ROOMY } = {}) {
  const change = {
    restored: all.find((each) => each.manifest.name === restored).manifest,
    added: manifest(point('added', added)),
  };
  return expiredUndoPoints(all, change, space).map(({ manifest: { name }, reason }) =>
    reason ? `${name}: ${reason}` : name,
  );
}

test.each([
  ['a restore of a snapshot', 'snapshot', false, [], ['u3']],
  ['an undo', 'u1', true, [], ['u1']],
  ['an undo of a pinned point', 'u1', true, ['u1'], []],
  ['a restore of the newest undo point', 'u1', false, [], ['u3']],
  ['a restore of the oldest undo point', 'u3', false, [], []],
  ['a restore with the oldest pinned', 'snapshot', false, ['u3'], []],
])('%s expires the right undo points', (_, restored, isUndo, pins, expired) => {
  const points = ['u1', 'u2', 'u3'].map((name) => point(name, { pinned: pins.includes(name) }));
  const all = catalog(...points, { name: 'snapshot' });
  expect(expire(all, { restored, added: { isUndo } })).toEqual(expired);
});

describe('the state from before a series', () => {
  const work = (name, fields) => point(name, { isKept: true, ...fields });
  const after = (...older) => catalog(point('u1'), point('u2'), ...older, { name: 'snapshot' });

  test.each([
    ['outlasts the points of the series', [point('u3'), work('mine')], {}, ['u3']],
    ['outlasts a series of any length', [work('mine', { createdAt: daysOld(90) })], {}, []],
    [
      'stays for 7 days when a newer one comes',
      [work('young', { createdAt: daysOld(6.9) }), work('old', { createdAt: daysOld(7.1) })],
      { added: { isKept: true } },
      ['old: it is more than 7 days old'],
    ],
    [
      'may be any point of an older release',
      [point('a', { undo: undefined }), point('b', { undo: undefined })],
      {},
      [],
    ],
    [
      'goes, beyond 30, in the order of least work',
      Array.from({ length: 30 }, (_, n) => work(`w${n}`, { liveMs: n === 12 ? 5 : 1000 })),
      { added: { isKept: true } },
      ['w12: at most 30 are kept'],
    ],
    [
      'is bounded by the disk where it is a whole copy',
      ['a', 'b', 'c'].map((name) => work(name, { method: 'copy_file_range', bytes: 40e9 })),
      {},
      ['c: such points take more than a tenth of the disk'],
    ],
    [
      'gives way on a full disk, but never the newest, or a pinned one',
      [work('newest', { liveMs: 1 }), work('pinned', { pinned: true, liveMs: 1 }), work('older')],
      { space: { ...ROOMY, freeBytes: 1e9 } },
      ['older: the disk is nearly full'],
    ],
  ])('%s', (_, older, options, expired) => {
    expect(expire(after(...older), options)).toEqual(expired);
  });

  const all = catalog(point('u1'), { name: 'seeded' });
  const fixture = { isFixture: true, since: 0, snapshot: { id: all[1].manifest.id } };
  test.each([
    ['a fixture that was just restored', all, fixture, 5000, false],
    ['one that has been live for minutes', all, fixture, 180_000, true],
    ['data that an undo brought back', all, { ...fixture, isFixture: false }, 5000, true],
    ['a fixture whose snapshot is gone', all.slice(0, 1), fixture, 5000, true],
    ['data of which a snapshot was taken since', all.toReversed(), fixture, 5000, true],
  ])('%s', (_, entries, live, now, isWork) => {
    expect(startsSeries(entries, live, now)).toBe(isWork);
  });
});

test('replaced automatic snapshots expire apart from the others', () => {
  const replaced = (name, of, days) => ({
    name,
    kind: 'automatic',
    replaced: { name: of, at: daysOld(days) },
  });
  const current = Array.from({ length: 20 }, (_, n) => ({ name: `b${n}`, kind: 'automatic' }));
  const all = catalog(
    ...['a1', 'a2', 'a3', 'a4'].map((name) => replaced(name, 'a', 1)),
    replaced('young', 'b', 6),
    replaced('old', 'b', 8),
    ...current,
  );
  expect(names(expiredAutomatic(all, Date.now()))).toEqual(['b19', 'a4', 'old']);
});
