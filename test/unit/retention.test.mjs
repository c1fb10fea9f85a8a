import { describe, expect, test } from 'vitest';
import { dueIn, expiredUndoPoints, surplus } from '../../helper/daemon/catalog/retention';
import { catalog, names } from './support.mjs';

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

test.each([
  ['a restore of a snapshot', 'snapshot', false, [], ['u3']],
  ['an undo', 'u1', true, [], ['u1']],
  ['an undo of a pinned point', 'u1', true, ['u1'], []],
  ['a restore of the newest undo point', 'u1', false, [], ['u3']],
  ['a restore of the oldest undo point', 'u3', false, [], []],
  ['a restore with the oldest pinned', 'snapshot', false, ['u3'], []],
])('%s expires the right undo points', (_, restored, isUndo, pins, expired) => {
  const points = ['u1', 'u2', 'u3'].map((name) => ({
    name,
    kind: 'undo',
    pinned: pins.includes(name),
  }));
  const all = catalog(...points, { name: 'snapshot' });
  const { manifest } = all.find((each) => each.manifest.name === restored);
  expect(names(expiredUndoPoints(all, manifest, isUndo))).toEqual(expired);
});
