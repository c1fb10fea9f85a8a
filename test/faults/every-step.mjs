import { expect } from 'vitest';
import { startedAt } from '../lab/containers.mjs';
import { rewind } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import {
  arm,
  disarm,
  expectNoLeftovers,
  expectNoneSuspended,
  passed,
  recovered,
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

/**
 * The same with no client to start another helper, so that the watchdog recovers. It goes up to the
 * end of the transaction: what follows is the same for every container. It must have been killed at
 * each of `named`.
 */
export async function killAtEveryStepUnattended(dockerHost, pair, verb, params, named, check) {
  const started = await startedAt(pair.name);
  const steps = [];
  while (!/unlink.*commit/.test(steps.at(-1))) {
    const value = `value ${steps.length} 1`;
    await pair.write(value);
    await settled();
    arm({ except: steps });
    await expect(ask(verb, { container: pair.name, ...params })).rejects.toThrow();
    steps.push(disarm());
    try {
      await recovered(dockerHost);
      await expectNoneSuspended(pair.name);
      await check(value);
      expect(await startedAt(pair.name)).toBe(started);
    } catch (error) {
      error.message = `Killed after "${steps.at(-1)}" (${steps.length}): ${error.message}`;
      throw error;
    }
  }
  for (const match of named) expect(steps.join('\n')).toMatch(new RegExp(match));
  await settled();
  expectNoLeftovers(dockerHost);
  return steps.join('\n');
}

/** The steps by which Postgres is halted and resumed. */
export const HALTING = [
  'holdConnections true',
  'suspendWhileWaiting',
  'sendSignal 15',
  'sendSignal 12',
  'sendSignal 18',
  'holdConnections false',
];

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
