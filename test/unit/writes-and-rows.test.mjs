// Judging counts of writes, and telling inserts, deletes and updates from hashes.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { judgeCount } from '../../helper/daemon/jobs/writes/counts';
import { tally } from '../../helper/daemon/operations/diff/rows';

const then = { run: 'a', writes: 5, mixed: 35 };

test.each([
  ['nothing new', then, false, false],
  ['one more write', { ...then, writes: 6 }, false, true],
  ['one more table', { ...then, mixed: 36 }, false, true],
  ['statistics that were reset', { ...then, writes: 0 }, false, undefined],
  ['a restart', { run: 'b', writes: 0, mixed: 35 }, true, undefined],
  ['a write after a restart', { run: 'b', writes: 1 }, true, true],
  ['writes that may be older than the snapshot', { run: 'b', writes: 1 }, false, undefined],
  ['no answer', undefined, true, undefined],
])('%s', (_, now, isLaterRun, verdict) => {
  expect(judgeCount(now, then, isLaterRun)).toBe(verdict);
});

test('a transaction that was open leaves a doubt, until the next write', () => {
  const open = { ...then, isOpen: true };
  expect(judgeCount(then, open, false)).toBeUndefined();
  expect(judgeCount({ ...then, writes: 6 }, open, false)).toBe(true);
});

test('the tally is that of the edits which were made', () => {
  const edits = fc.array(fc.constantFrom('inserted', 'deleted', 'updated', 'kept'));
  fc.assert(
    fc.property(edits, (made) => {
      const side = (without, valueOf) =>
        made.flatMap((edit, key) => (edit === without ? [] : [[`${key}`, valueOf(edit)]]));
      const count = (edit) => made.filter((each) => each === edit).length;
      expect(
        tally(
          side('inserted', () => 'old'),
          side('deleted', (edit) => (edit === 'kept' ? 'old' : 'new')),
        ),
      ).toEqual({
        inserted: count('inserted'),
        deleted: count('deleted'),
        updated: count('updated'),
      });
    }),
    { seed: 1 },
  );
});
