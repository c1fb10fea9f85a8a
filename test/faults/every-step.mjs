import { expect } from 'vitest';
import { rewind } from '../lab/product.mjs';
import {
  arm,
  disarm,
  expectNoLeftovers,
  passed,
  settled,
  storedValues,
  valueOf,
} from './harness.mjs';

/**
 * Kills the helper after the command's first step, then after its second, and so on through its
 * background work, until it has died at every step of one run. Gives that run's steps.
 */
export async function killAtEveryStep(dockerHost, { prepare, command, check }) {
  const killedAt = [];
  for (;;) {
    const before = await prepare(`value ${killedAt.length}`);
    await settled();
    arm({ except: killedAt });
    const { code, stderr } = await rewind(command);
    await settled();
    const steps = passed();
    const step = disarm();
    try {
      if (code !== 0) expect(stderr).toContain('A new one has finished or taken back');
      await check(before, code === 0);
      expectNoLeftovers(dockerHost);
    } catch (error) {
      error.message = `Killed after "${step}" (${killedAt.length}): ${error.message}`;
      throw error;
    }
    if (step === undefined) return steps.join('\n');
    killedAt.push(step);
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
