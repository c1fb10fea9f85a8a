import { describe, expect, test } from 'vitest';
import { dueIn, expiredAutomatic, surplus } from '../../helper/daemon/catalog/retention';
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
