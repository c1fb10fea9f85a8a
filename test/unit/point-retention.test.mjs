// Which undo points and checkpoints go.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { expiredPoints } from '../../helper/daemon/catalog/point-retention';
import { worthOf, WORTHS } from '../../helper/daemon/store/manifest';

const [GB, DAY] = [1e9, 86_400_000];
const ROOMY = { freeBytes: 16 * GB, totalBytes: 20 * GB, copyBytes: 0.7 * GB };

/** Each is a worth, or a worth and its other fields. Newest first. Gives "index cause". */
function expire(given, { adding = 'undo', ...disk } = {}) {
  const points = given.map((each) => {
    const [worth, fields] = [each].flat();
    return { kind: 'undo', worth, ageMs: 0, freesBytes: 0.7 * GB, isNeeded: false, ...fields };
  });
  return [...expiredPoints(points, adding, { ...ROOMY, ...disk })]
    .map(([point, cause]) => `${points.indexOf(point)} ${cause}`)
    .sort();
}

const old = { ageMs: 8 * DAY };
const checkpoint = { kind: 'checkpoint' };

test.each([
  ['what tests left goes after two more', ['tests', 'tests', 'tests', 'work'], {}, ['2 surplus']],
  ['a copy takes no place', ['copy', 'tests', 'copy', 'tests'], {}, ['0 surplus', '2 surplus']],
  ['no number pushes work out', Array(200).fill('work'), {}, []],
  ['nor what may be work', Array(200).fill('unknown'), {}, []],
  ['a pinned or restored one stays', [['copy', { isNeeded: true }]], {}, []],
  [
    'work goes after a week',
    ['work', ['work', { ageMs: 6.9 * DAY }], ['work', old]],
    {},
    ['2 age'],
  ],
  ['but not before the tests that follow it', ['tests', 'unknown', ['work', old]], {}, []],
  [
    'a checkpoint leaves the newest undo point, and counts among its own kind',
    ['copy', ...Array(3).fill(['tests', checkpoint]), 'tests'],
    { adding: 'checkpoint' },
    ['3 surplus'],
  ],
  [
    'a short disk takes leftovers first',
    ['tests', 'unknown', 'work', 'work'],
    { freeBytes: 1.5 * GB },
    ['0 surplus'],
  ],
  [
    'then what may be work, then the oldest work',
    ['tests', 'work', 'work', 'work', 'unknown'],
    { freeBytes: 0.1 * GB },
    ['0 surplus', '3 disk', '4 disk'],
  ],
  [
    'work stays if its files are shared',
    ['work', ['work', { freesBytes: 0 }], 'work', ['work', { freesBytes: 0 }]],
    { freeBytes: 1.5 * GB },
    ['2 disk'],
  ],
  [
    'and if something else has filled the disk',
    ['work', 'work', 'work'],
    { freeBytes: 5 * GB, totalBytes: 1000 * GB },
    [],
  ],
  [
    'until the next copy would not fit',
    ['work', 'work', 'work'],
    { freeBytes: 0.5 * GB, totalBytes: 1000 * GB },
    ['2 disk'],
  ],
])('%s', (_, points, options, expired) => {
  expect(expire(points, options)).toEqual(expired);
});

test.each([
  [undefined, 'work'],
  [{ isKept: true }, 'work'],
  [{ isKept: false }, 'unknown'],
  [{ isKept: true, holds: 'of a later release' }, 'work'],
  [{ isKept: false, holds: 'copy' }, 'copy'],
])('a point whose manifest says %j counts as %s', (undo, worth) => {
  expect(worthOf({ undo })).toBe(worth);
});

describe('in any history', () => {
  const step = fc.oneof(
    fc.constant({ is: 'write' }),
    fc.constant({ is: 'restore' }),
    fc.record({
      is: fc.constant('tests'),
      restores: fc.integer({ min: 1, max: 12 }),
      writes: fc.boolean(),
      isEndSeen: fc.boolean(),
    }),
    fc.record({ is: fc.constant('wait'), ms: fc.constantFrom(1000, 60_000, DAY, 4 * DAY) }),
    fc.record({ is: fc.constant('fill'), bytes: fc.nat(19).map((count) => count * GB) }),
  );

  /** Plays it, and calls `check` at each restore. A point's `writes` are a person's, and only there. */
  function play(steps, size, check) {
    let [points, now, filled] = [[], 0, 0];
    let live = { worth: 'work', writes: 1 };
    const restore = () => {
      const freeBytes = Math.max(ROOMY.totalBytes - filled - points.length * size, 0);
      const disk = { ...ROOMY, freeBytes, copyBytes: size };
      const before = points.map((point) => ({ ...point, ageMs: now - point.at }));
      const expired = expiredPoints(before, 'undo', disk);
      points = before.filter((point) => !expired.has(point));
      check({ before, left: points, expired, disk });
      points = [{ ...live, kind: 'undo', at: now, freesBytes: size, isNeeded: false }, ...points];
      live = { worth: 'copy', writes: 0 };
    };
    for (const each of steps) {
      if (each.is === 'wait') now += each.ms;
      if (each.is === 'fill') filled = each.bytes;
      if (each.is === 'restore') restore();
      if (each.is === 'write')
        live = { ...live, worth: live.isBlind ? 'unknown' : 'work', writes: live.writes + 1 };
      for (let count = 0; count < (each.restores ?? 0); count++) {
        restore();
        if (each.writes) live.worth = 'tests';
      }
      if (each.is === 'tests' && !each.isEndSeen)
        live = { ...live, isBlind: true, worth: each.writes ? 'unknown' : 'copy' };
    }
  }

  const holds = (check) =>
    fc.assert(
      fc.property(
        fc.array(step, { maxLength: 60, size: 'max' }),
        fc.constantFrom(0.01 * GB, 0.7 * GB, 3 * GB),
        (steps, size) => play(steps, size, check),
      ),
      { seed: Number(process.env.REWIND_TEST_SEED ?? 29), numRuns: 150 },
    );
  const rankOf = ({ worth }) => WORTHS.indexOf(worth);

  test('a person’s only copy of a write is the last thing to go', () => {
    const causes = new Set();
    holds(({ before, left, expired, disk }) => {
      for (const [point, cause] of [...expired].filter(([{ writes }]) => writes > 0)) {
        causes.add(cause);
        const lesser = left.filter((other) => rankOf(other) < rankOf(point));
        if (cause === 'age') {
          expect(point.ageMs).toBeGreaterThan(7 * DAY);
          expect(lesser.filter(({ at }) => at < point.at)).toEqual([]);
          continue;
        }
        expect([cause, lesser]).toEqual(['disk', []]);
        // One fewer would have left the disk short.
        expect(disk.freeBytes + (expired.size - 1) * point.freesBytes).toBeLessThan(2 * GB);
      }
      const newest = before.find(({ worth }) => worth === 'work');
      expect(expired.has(newest)).toBe(false);
    });
    expect([...causes].sort()).toEqual(['age', 'disk']);
  });

  test('what holds no work does not pile up', () => {
    holds(({ left }) => {
      const worthless = left.filter((point) => rankOf(point) <= WORTHS.indexOf('tests'));
      expect(worthless.length).toBeLessThanOrEqual(2);
    });
  });
});
