// Random sequences of commands and kills, against a model. "npm run soak" makes it 1,000 kills.
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, test } from 'vitest';
import { FILESYSTEMS } from '../lab/filesystem.mjs';
import { isIdle } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { seeded } from '../lab/tree.mjs';
import { attempt, until } from '../../scripts/shell.mjs';
import {
  arm,
  disarm,
  expectNoLeftovers,
  hasTripped,
  passed,
  settled,
  storedValues,
  valueOf,
} from './harness.mjs';

const KILLS = Number(process.env.REWIND_TEST_KILLS ?? 24);
const SEED = Number(process.env.REWIND_TEST_SEED ?? 5);
const ONLY = process.env.REWIND_TEST_FILESYSTEM;
const NAMES = ['a', 'b', 'c'];

// Each gives the next state, or the code of the error that leaves it as it is. `kept` says which
// undo points were not found to be copies.
const MODEL = {
  snapshot: (state, { name, force }) =>
    name in state.saved && !force
      ? 'nameTaken'
      : { ...state, saved: { ...state.saved, [name]: state.live } },
  restore: (state, { name }, kept) =>
    name in state.saved
      ? {
          ...state,
          live: state.saved[name],
          undo: [state.live, ...state.undo.filter((_, index) => kept[index])],
        }
      : 'snapshotNotFound',
  undo: (state, _, kept) =>
    state.undo.length > 0
      ? {
          ...state,
          live: state.undo[0],
          undo: [state.live, ...state.undo.filter((_, index) => index > 0 && kept[index])],
        }
      : 'nothingToUndo',
  delete(state, { name }) {
    const { [name]: value, ...saved } = state.saved;
    return value === undefined ? 'snapshotNotFound' : { ...state, saved };
  },
  rename(state, { name, newName }) {
    const { [name]: value, ...saved } = state.saved;
    if (value === undefined) return 'snapshotNotFound';
    return newName in saved ? 'nameTaken' : { ...state, saved: { ...saved, [newName]: value } };
  },
};
const VERBS = ['snapshot', 'snapshot', 'restore', 'restore', 'restore', 'undo', 'delete', 'rename'];

const request = (verb, params) =>
  ask(verb, params).then(
    () => 'done',
    (error) => error.data?.code ?? 'died',
  );

/**
 * Kills the helper while it works on from step number `skip`, so that kills fall between steps too.
 * If the request and its background work end sooner, it gives the number of their `steps` instead.
 */
async function requestAndKill(verb, params, skip) {
  const { pid } = await ask('status');
  arm({ skip, action: 'go on' });
  let hasEnded = false;
  const outcome = request(verb, params).finally(() => (hasEnded = true));
  const isTime = async () => hasTripped() || (hasEnded && isIdle(await ask('status')));
  await until('the step, or the end of the work', isTime, { everyMs: 2 });
  const steps = passed().length;
  const killedAfter = disarm();
  if (killedAfter) process.kill(pid, 'SIGKILL');
  return { result: await outcome, killedAfter, steps };
}

/** A dead helper's watchdog recovers beside the next helper. The lab's first process adopts it. */
async function recoveryEnded() {
  await settled();
  const hasOrphan = async () => (await attempt('pgrep', ['-P', '1', '-f', 'watchdog$'])).code === 0;
  await until('the watchdogs of dead helpers to end', async () => !(await hasOrphan()));
}

/** `run` starts the container `box`. */
export const describeModel = (run) =>
  describe.each(ONLY ? [ONLY] : FILESYSTEMS)('on %s', (type) => {
    const dockerHost = useDockerHost({ type });

    test(
      `the product follows the model (seed ${SEED})`,
      { timeout: 120_000 + KILLS * 10_000 },
      async () => {
        const random = seeded(SEED + FILESYSTEMS.indexOf(type));
        const pick = (items) => items[random(items.length)];
        const pair = await run('box');
        const undoPoints = () =>
          storedValues(dockerHost, 'box').filter(({ kind }) => kind === 'undo');
        const observe = async () => {
          const stored = storedValues(dockerHost, 'box');
          return {
            live: await valueOf(pair),
            saved: Object.fromEntries(
              stored.filter(({ kind }) => kind !== 'undo').map(({ name, value }) => [name, value]),
            ),
            undo: undoPoints().map(({ value }) => value),
          };
        };
        let state = { live: 'start', saved: {}, undo: [] };
        await pair.write(state.live);
        await settled();
        const everSaved = new Set();
        /** How many steps each verb has. Its first target is spared, to count them. */
        const lengths = {};

        for (let kills = 0, round = 0; kills < KILLS / FILESYSTEMS.length; round++) {
          if (random(3) > 0) await pair.write((state.live = `write ${round}`));
          const verb = pick(VERBS);
          const params = {
            container: 'box',
            name: pick(NAMES),
            newName: pick(NAMES),
            force: random(2) === 0,
          };
          for (const value of Object.values(state.saved)) everSaved.add(value);
          for (const { value, isKept } of undoPoints())
            if (!isKept) expect(everSaved).toContain(value);
          // Each is read in every round.
          for (const { name } of undoPoints().slice(10)) {
            await ask('delete', { container: 'box', name });
            state.undo.pop();
          }
          const expected = MODEL[verb](
            state,
            params,
            undoPoints().map(({ isKept }) => isKept),
          );
          const isRefused = typeof expected === 'string';
          const [isTarget, fraction] = [!isRefused && random(3) > 0, random(1000) / 1000];
          const skip = verb in lengths ? Math.floor(fraction * lengths[verb]) : 1e9;
          const { result, killedAfter, steps } = isTarget
            ? await requestAndKill(verb, params, skip)
            : { result: await request(verb, params) };
          if (isTarget && !killedAfter) lengths[verb] ??= steps;
          if (killedAfter) {
            kills++;
            // Sometimes the helper that recovers is killed too.
            if (random(3) === 0) arm({ skip: random(6) });
            await recoveryEnded();
            disarm();
            await recoveryEnded();
            expectNoLeftovers(dockerHost);
          }

          const where = `round ${round}: ${verb} ${JSON.stringify(params)}, killed after ${killedAfter}`;
          const allowed = isRefused ? [state] : result === 'died' ? [state, expected] : [expected];
          expect(
            [isRefused ? expected : 'done', ...(killedAfter ? ['died'] : [])],
            where,
          ).toContain(result);
          const seen = await observe();
          expect(
            allowed.some((each) => isDeepStrictEqual(each, seen)) ? seen : allowed,
            where,
          ).toEqual(seen);
          state = seen;
        }
      },
    );
  });
