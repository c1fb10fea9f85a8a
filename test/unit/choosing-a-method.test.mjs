import fc from 'fast-check';
import { expect, test } from 'vitest';
import { choose } from '../../helper/daemon/servers/choose';

const lacks = { crashImageObjection: 'A' };

test.each([
  ['copy', {}, 'freeze', undefined],
  ['copy', { canReload: true }, 'freeze', undefined],
  ['copy', lacks, 'restart', 'A'],
  ['copy', { ...lacks, canReload: true }, 'reload', 'A'],
  ['copy', { ...lacks, canReload: true, reloadObjection: 'B' }, 'restart', 'A, and B'],
  ['copy', { ...lacks, canReload: true, freezeObjection: 'C' }, 'restart', 'C'],
  ['copy', { ...lacks, requested: 'freeze' }, 'freeze', undefined],
  ['copy', { requested: 'restart' }, 'restart', undefined],
  ['replace', {}, 'restart', undefined],
  ['replace', { canReload: true }, 'reload', undefined],
  ['replace', { canReload: true, reloadObjection: 'B' }, 'restart', 'B'],
  ['replace', { canReload: true, requested: 'restart' }, 'restart', 'that was asked for'],
  ['recover', { canReload: true }, 'restart', undefined],
])('to %s, %j gives %s', (purpose, facts, method, reason) => {
  expect(choose(facts, purpose)).toEqual({ method, reason });
});

test('one more objection never leads to a quicker method, so holding a group ends', () => {
  const order = ['freeze', 'reload', 'restart'];
  const objections = ['freezeObjection', 'crashImageObjection', 'reloadObjection'];
  const facts = fc.record(
    {
      requested: fc.constantFrom('freeze', 'restart'),
      canReload: fc.boolean(),
      ...Object.fromEntries(objections.map((name) => [name, fc.constant('A')])),
    },
    { requiredKeys: [] },
  );
  const purposes = fc.constantFrom('copy', 'replace', 'recover');
  fc.assert(
    fc.property(facts, fc.constantFrom(...objections), purposes, (known, added, purpose) => {
      const rank = (each) => order.indexOf(choose(each, purpose).method);
      expect(rank({ ...known, [added]: 'B' })).toBeGreaterThanOrEqual(rank(known));
      if (purpose !== 'copy') expect(choose(known, purpose).method).not.toBe('freeze');
    }),
    { seed: 1, numRuns: 500 },
  );
});
