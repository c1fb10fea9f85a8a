import * as fs from 'node:fs';
import { afterEach, expect } from 'vitest';
import { runFiles, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { pidOfChild, runPostgres } from '../lab/postgres.mjs';
import { isIdle, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { ROOT, until } from '../../scripts/shell.mjs';

export const PGDATA = '/var/lib/postgresql/data';

// Every helper that these tests start has the tripwire in it.
process.env.NODE_OPTIONS = `--require ${JSON.stringify(`${ROOT}/test/faults/tripwire.cjs`)}`;

/**
 * - match, skip: which step trips it
 * - after: a step that must come first
 * - except: steps to pass, each as often as it is listed
 * - before: a command to run at that moment
 * - action: 'kill', 'hold', 'go on', or 'die slowly', which keeps its locks for a while after its
 *   watchdog's input has ended
 * - refuse: calls that fail for as long as it is armed, or a broken shell for the watchdog
 * - withWatchdog: kill that too, so that nothing recovers until the next helper starts
 *
 * To reach every step, use `except`. A rising `skip` misses some, since steps run side by side and
 * their number differs between runs.
 */
export function arm(settings) {
  disarm();
  fs.writeFileSync('/run/tripwire.new', JSON.stringify(settings));
  fs.renameSync('/run/tripwire.new', '/run/tripwire');
}

/** The SIGCONT that starts Postgres on the new data. A halt that is slow sends others before it. */
export const RESUMED = { after: 'rename.*gate .*global', match: 'sendSignal 18' };

/** Lets a held helper go on. Gives the step at which it tripped, if it did. */
export function disarm() {
  fs.rmSync('/run/tripwire', { force: true });
  const label = fs.existsSync('/run/tripped') ? fs.readFileSync('/run/tripped', 'utf8') : undefined;
  fs.rmSync('/run/tripped', { force: true });
  return label;
}
afterEach(() => void disarm());

/** The steps since `arm`, in order. Empty once it has tripped. */
export const passed = () =>
  fs.existsSync('/run/tripwire')
    ? (JSON.parse(fs.readFileSync('/run/tripwire', 'utf8')).passed ?? [])
    : [];

export const hasTripped = () => fs.existsSync('/run/tripped');
export const tripped = () => until('the tripwire', hasTripped, { everyMs: 5 });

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
  until('an idle helper', async () =>
    isIdle(await ask('status').catch(() => rewindJson('list').then(() => ask('status')))),
  );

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

/**
 * The same for Postgres. The value is in a file, in a table that was committed to from memory, and,
 * if it ends in an odd digit, in an unlogged table. So a mixture, or a lost write, shows.
 */
export async function runPostgresPair(name, args = [], options = {}) {
  const volume = ['-v', `${name}-data:${PGDATA}`];
  const db = await runPostgres(name, { args: [...volume, ...args], ...options });
  await db.query('CREATE TABLE logged (value text); INSERT INTO logged VALUES (NULL)');
  const isOdd = (text) => /[13579]$/.test(text);
  return {
    name,
    db,
    write: (text) =>
      db.query(`SET synchronous_commit = off; UPDATE logged SET value = '${text}';
        DROP TABLE IF EXISTS unlogged;
        ${isOdd(text) ? 'CREATE UNLOGGED TABLE unlogged AS TABLE logged;' : ''}
        SELECT lo_from_bytea(1, '${text}'); SELECT lo_export(1, 'value'); SELECT lo_unlink(1)`),
    async values() {
      const [row] = await db.query("SELECT value, pg_read_file('value') AS file FROM logged");
      const [unlogged] = isOdd(row.value) ? await db.column('TABLE unlogged') : [row.value];
      return [row.value, row.file, unlogged];
    },
  };
}

/**
 * Suspends a child of Postgres, so that the next halt has to try again, as it does on a busy machine.
 * Gives a function that waits for the second try, and then lets the child exit.
 */
export async function delayHalt(name) {
  // The launcher sleeps for minutes, so it holds no lock that the others need.
  const [slow, quick] = await Promise.all(
    ['logical replication launcher', 'background writer'].map((title) => pidOfChild(name, title)),
  );
  process.kill(slow, 'SIGSTOP');
  return async () => {
    await until('the halt to try again', () => !fs.existsSync(`/proc/${quick}`), { everyMs: 5 });
    process.kill(slow, 'SIGCONT');
  };
}

/** Waits, without starting a helper, until no transaction is open. */
export const recovered = ({ store }) =>
  until('the journal to empty', () =>
    fs.readdirSync(`${store}/journal`).every((file) => file.endsWith('.intent.partial')),
  );

export async function expectNoneSuspended(name) {
  expect(await docker('top', name, '-o', 'pid,stat')).not.toMatch(/\d +T/);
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
