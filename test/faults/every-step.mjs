import { expect } from 'vitest';
import { rewind } from '../lab/product.mjs';
import { arm, disarm, expectNoLeftovers, settled, storedValues, valueOf } from './harness.mjs';

/**
 * Kills the helper after the command's first step, then after its second, and so on through its
 * background work, until a run has no step left to die at. Gives the steps.
 */
export async function killAtEveryStep(dockerHost, { prepare, command, check }) {
  const steps = [];
  for (let skip = 0; ; skip++) {
    const before = await prepare(`value ${skip}`);
    await settled();
    arm({ skip });
    const { code, stderr } = await rewind(command);
    await settled();
    const step = disarm();
    try {
      if (code !== 0) expect(stderr).toContain('A new one has finished or taken back');
      await check(before, code === 0);
      expectNoLeftovers(dockerHost);
    } catch (error) {
      error.message = `Killed after "${step}" (${skip}): ${error.message}`;
      throw error;
    }
    if (step === undefined) return steps.join('\n');
    steps.push(step);
  }
}

/** All old, or all `wanted` with the old state as the newest undo point. Gives which. */
export async function expectOldOrNew(dockerHost, pairs, old, wanted, succeeded) {
  const value = await valueOf(...pairs);
  expect(succeeded ? [wanted] : [old, wanted]).toContain(value);
  for (const { name } of pairs) {
    const undoPoints = storedValues(dockerHost, name).filter(({ kind }) => kind === 'undo');
    expect(undoPoints[0]?.value === old).toBe(value === wanted);
    expect(undoPoints.slice(3).filter(({ isKept }) => !isKept)).toEqual([]);
  }
}
