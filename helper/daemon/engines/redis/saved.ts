// The copy of a fork's keys that the helper keeps in memory, and putting keys back from it.
import type { Objection } from '../database';
import type { Command, Wire } from './wire';

/** Reading more would slow a fork's start. */
const MAX_KEYS = 50_000;
const MAX_VALUE_BYTES = 1 << 20;
const MAX_TOTAL_BYTES = 32 << 20;
/** Keys and bytes in one round trip. */
const BATCH = { keys: 2000, bytes: 4 << 20 };
/** The first bytes of dumps of hashes with fields that expire. RESTORE keeps those that have. */
const EXPIRING_FIELDS = ['\x16', '\x18', '\x19'];
/** Others belong to modules, whose dumps need not hold all that there is to them. */
const OWN_TYPES = /^(string|list|set|zset|hash|stream|array)$/;

/** These stand for many keys. No key has such a name, since they are outside Latin-1. */
export const [EVERY_KEY, EVERY_STREAM] = ['∀ keys', '∀ streams'];

interface Key {
  isStream: boolean;
  /** Missing if it cannot be put back. */
  dump?: string;
  /** In milliseconds since 1970, or 0 for never. */
  expiresAt?: string;
}

export interface Size {
  lasting: number;
  expiring: number;
}

interface SavedDatabase extends Size {
  keys: Map<string, Key>;
  /** If not, it has more keys than `keys` names. */
  isComplete: boolean;
}

/** By the database's number. */
export type Saved = Map<string, SavedDatabase>;

/** From the keyspace section of INFO, which lists the databases that have keys. */
export const sizesIn = (info: unknown): Map<string, Size> =>
  new Map(
    [...String(info).matchAll(/^db(\d+):keys=(\d+),expires=(\d+)/gm)].map(
      ([, number = '', keys, expires]) => [
        number,
        { lasting: Number(keys) - Number(expires), expiring: Number(expires) },
      ],
    ),
  );

/** Where all keys are known, those that expire may have gone by themselves. */
export const hasSizesOf = (saved: Saved, sizes: Map<string, Size>): boolean =>
  [...saved.keys(), ...sizes.keys()].every((number) => {
    const [then, now = { lasting: 0, expiring: 0 }] = [saved.get(number), sizes.get(number)];
    return (
      now.lasting === (then?.lasting ?? 0) &&
      (then?.isComplete !== false || now.expiring === then.expiring)
    );
  });

function* batchesOf<T>(items: T[], bytesOf: (item: T) => number = () => 0): Generator<T[]> {
  let [batch, bytes]: [T[], number] = [[], 0];
  for (const item of items) {
    bytes += bytesOf(item);
    if (batch.push(item) < BATCH.keys && bytes < BATCH.bytes) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

function namesIn(written: Set<string>, saved: Saved): string[] {
  const names = new Set(written);
  const [isAll, areStreams] = [names.delete(EVERY_KEY), names.delete(EVERY_STREAM)];
  if (isAll || areStreams)
    for (const { keys } of saved.values())
      for (const [name, { isStream }] of keys) if (isAll || isStream) names.add(name);
  return [...names];
}

async function scan(wire: Wire): Promise<string[]> {
  const names = new Set<string>();
  let cursor = '0';
  do {
    const [next, page] = (await wire.call('SCAN', cursor, 'COUNT', String(BATCH.keys))) as [
      string,
      string[],
    ];
    for (const name of page) names.add(name);
    if (names.size > MAX_KEYS) throw new Error('it lists more keys than it counts');
    cursor = next;
  } while (cursor !== '0');
  return [...names];
}

/** Reads the smallest first, until they take `room` bytes. */
async function readKeys(
  wire: Wire,
  names: string[],
  keys: Map<string, Key>,
  room: number,
): Promise<void> {
  const small: { name: string; key: Key; bytes: number }[] = [];
  for (const batch of batchesOf(names)) {
    const replies = await wire.all(
      batch.flatMap((name) => [
        ['TYPE', name],
        ['MEMORY', 'USAGE', name],
      ]),
    );
    batch.forEach((name, at) => {
      const [type, bytes] = [replies[2 * at], Number(replies[2 * at + 1])];
      const key = { isStream: type === 'stream' };
      if (type === 'none') return void keys.delete(name);
      keys.set(name, key);
      if (bytes <= MAX_VALUE_BYTES && OWN_TYPES.test(String(type)))
        small.push({ name, key, bytes });
    });
  }
  const chosen = small
    .sort((a, b) => a.bytes - b.bytes)
    .filter(({ bytes }) => (room -= bytes) >= 0);
  for (const batch of batchesOf(chosen, ({ bytes }) => bytes)) {
    const replies = await wire.all(
      batch.flatMap(({ name }) => [
        ['DUMP', name],
        ['PEXPIRETIME', name],
      ]),
    );
    batch.forEach(({ name, key }, at) => {
      const [dump, expiresAt] = [replies[2 * at], String(replies[2 * at + 1])];
      if (typeof dump !== 'string' || expiresAt === '-2') keys.delete(name);
      else if (!EXPIRING_FIELDS.includes(dump.charAt(0)))
        Object.assign(key, { dump, expiresAt: expiresAt === '-1' ? '0' : expiresAt });
    });
  }
}

/** With `earlier`, only what was written since is read. A database with too many keys is not listed. */
export async function save(
  wire: Wire,
  earlier?: { saved: Saved; written: Set<string> },
): Promise<Saved> {
  const sizes = [...sizesIn(await wire.call('INFO', 'keyspace'))];
  const countOf = ({ lasting, expiring }: Size): number => lasting + expiring;
  const written = earlier ? namesIn(earlier.written, earlier.saved) : [];
  const saved: Saved = new Map();
  const room = { keys: MAX_KEYS, bytes: MAX_TOTAL_BYTES };
  const bytesIn = (keys: Map<string, Key>): number =>
    [...keys.values()].reduce((sum, { dump = '' }) => sum + dump.length, 0);
  for (const [number, size] of sizes.sort(([, a], [, b]) => countOf(a) - countOf(b))) {
    const before = earlier?.saved.get(number);
    const fits = countOf(size) <= room.keys;
    const keys = new Map(before?.keys);
    await wire.call('SELECT', number);
    const names = before ? written : fits ? await scan(wire) : [];
    await readKeys(wire, names, keys, room.bytes - bytesIn(keys));
    saved.set(number, { ...size, keys, isComplete: before?.isComplete ?? fits });
    room.keys -= keys.size;
    room.bytes -= bytesIn(keys);
  }
  return saved;
}

/**
 * The server does not say in which database a key was written, so each name is put back in all.
 * `occupied` are those that have keys now.
 */
export async function putBack(
  wire: Wire,
  written: Set<string>,
  saved: Saved,
  occupied: Iterable<string>,
): Promise<Objection> {
  const names = namesIn(written, saved);
  const commands: Command[] = [];
  for (const number of new Set([...occupied, ...saved.keys()])) {
    const { keys, isComplete = true } = saved.get(number) ?? {};
    if (!isComplete && written.has(EVERY_STREAM))
      return 'a stream may have changed, and it has too many keys to find its streams';
    commands.push(['SELECT', number]);
    for (const batch of batchesOf(names)) commands.push(['UNLINK', ...batch]);
    for (const name of names) {
      const key = keys?.get(name);
      if (!key) continue;
      if (key.dump === undefined)
        return 'a key was written that is too large to keep in memory, has fields that expire, or is a module’s';
      commands.push(['RESTORE', name, key.expiresAt ?? '0', key.dump, 'ABSTTL']);
    }
  }
  const replies = await wire.all([...commands, ['INFO', 'keyspace']]);
  // In a database that was not listed, this shows whether all the deleted keys were new ones.
  return hasSizesOf(saved, sizesIn(replies.at(-1)))
    ? undefined
    : 'a key was changed or has expired in a database that has too many to keep in memory';
}
