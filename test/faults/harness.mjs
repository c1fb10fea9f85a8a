import * as fs from 'node:fs';
import { afterEach, expect } from 'vitest';
import { runFiles, stateOf } from '../lab/containers.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { ROOT, until } from '../../scripts/shell.mjs';

// Every helper that these tests start has the tripwire in it.
process.env.NODE_OPTIONS = `--require ${JSON.stringify(`${ROOT}/test/faults/tripwire.cjs`)}`;

/** { match, skip, action: 'kill' | 'hold', before: a command to run at that moment } */
export function arm(settings) {
  disarm();
  fs.writeFileSync('/run/tripwire', JSON.stringify(settings));
}

/** Lets a held helper go on. Gives the step at which it tripped, if it did. */
export function disarm() {
  fs.rmSync('/run/tripwire', { force: true });
  const label = fs.existsSync('/run/tripped') ? fs.readFileSync('/run/tripped', 'utf8') : undefined;
  fs.rmSync('/run/tripped', { force: true });
  return label;
}
afterEach(() => void disarm());

export const tripped = () =>
  until('the tripwire', () => fs.existsSync('/run/tripped'), { everyMs: 5 });

/** Starts an operation and holds it after a step, while `meanwhile` runs. Gives its outcome. */
export async function holdingAt(step, start, meanwhile) {
  arm({ ...(typeof step === 'string' ? { match: step } : step), action: 'hold' });
  const outcome = start();
  await tripped();
  await meanwhile();
  disarm();
  return outcome;
}

/** Waits until a helper runs and has nothing to do, starting one whenever it dies. */
export const settled = () =>
  until('an idle helper', async () => {
    const { operations, backgroundJobs } = await ask('status').catch(() =>
      rewindJson('list').then(() => ask('status')),
    );
    return operations + backgroundJobs === 0;
  });

/** A container with two volumes that always hold the same value, unless something is wrong. */
export async function runPair(name, args = [], destinations = ['/a', '/b']) {
  const volumes = destinations.map(
    (destination) => `${name}-${destination.slice(1)}:${destination}`,
  );
  const box = await runFiles(name, { volumes, args: ['--stop-timeout', '0', ...args] });
  return {
    name,
    box,
    write: (text) =>
      Promise.all(destinations.map((destination) => box.write(text, `${destination}/value`))),
    values: () => Promise.all(destinations.map((destination) => box.read(`${destination}/value`))),
  };
}

/** The one value that all these containers, running as they were found, have in every volume. */
export async function valueOf(...pairs) {
  for (const { name } of pairs) expect(await stateOf(name)).toBe('running');
  const values = (await Promise.all(pairs.map((pair) => pair.values()))).flat();
  expect(values).toEqual(values.map(() => values[0]));
  return values[0];
}

/** What each snapshot holds, newest first, read from the store without the product's help. */
export function storedValues({ store }, container) {
  return fs
    .readdirSync(`${store}/manifests`)
    .map((file) => JSON.parse(fs.readFileSync(`${store}/manifests/${file}`, 'utf8')))
    .filter((manifest) => manifest.container === container)
    .sort((a, b) => b.createdAt.localeCompare(a.createdAt))
    .map(({ id, name, kind, mounts, undo }) => {
      const values = mounts.map((_, index) =>
        fs.readFileSync(`${store}/trees/${id}/${index}/value`, 'utf8'),
      );
      expect(values).toEqual(values.map(() => values[0]));
      return { name, kind, value: values[0], isKept: undo?.isKept };
    });
}

export function expectNoLeftovers({ store }) {
  const list = (folder) =>
    fs.existsSync(`${store}/${folder}`) ? fs.readdirSync(`${store}/${folder}`) : [];
  const references = ['manifests', 'standby'].flatMap((folder) =>
    list(folder).map(
      (file) => JSON.parse(fs.readFileSync(`${store}/${folder}/${file}`, 'utf8')).id,
    ),
  );
  expect({ journal: list('journal'), trash: list('trash') }).toEqual({ journal: [], trash: [] });
  expect(list('trees').filter((id) => !references.includes(id))).toEqual([]);
}
