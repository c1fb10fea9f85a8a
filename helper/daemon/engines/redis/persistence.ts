// Redis loads its append-only file if that is turned on, and its dump if not. It ignores the other
// one, and starts empty without a word if its own is missing.
import { onNoAnswer } from '../connect';
import type { Conversion, Database, Files, Reconciliation, SavedData, Setup } from '../engine';
import { configOf, infoOf, withRedis } from './client';
import { startDirectives, likelyDirectives, valueOf, type Directive } from './configuration';

const DEFAULTS = {
  appendonly: 'no',
  dbfilename: 'dump.rdb',
  appendfilename: 'appendonly.aof',
  appenddirname: 'appendonlydir',
};
const NAMES = Object.keys(DEFAULTS);

const settingsIn = (directives: Directive[]): Setup =>
  Object.fromEntries(NAMES.map((name) => [name, valueOf(directives, name)]));

function withDefaults(...setups: (Setup | undefined)[]): typeof DEFAULTS {
  const given = setups.flatMap((setup) => Object.entries(setup ?? {}));
  return { ...DEFAULTS, ...Object.fromEntries(given.filter(([, value]) => value !== undefined)) };
}

/** The settings in force. `nextAppendonly` is the value that the next start seems to get. */
export async function setupOf(database: Database, remembered?: Setup): Promise<Setup> {
  const { server } = database;
  const asked =
    server &&
    (await withRedis({ ...database, server }, async (call) => {
      const now = await configOf(call, ...NAMES);
      const file = (await infoOf(call, 'server')).config_file;
      const next = valueOf(await startDirectives(database, file), 'appendonly')?.toLowerCase();
      return now.appendonly ? { ...now, nextAppendonly: next } : undefined;
    }).catch(onNoAnswer(() => undefined)));
  return withDefaults(asked ?? remembered ?? settingsIn(await likelyDirectives(database)));
}

/** When the append-only file of these names was last written to. Undefined if there is none. */
async function appendedAt(
  files: Files,
  dataPath: string,
  { appendfilename, appenddirname }: typeof DEFAULTS,
): Promise<number | undefined> {
  const parts = (await files.list(`${dataPath}/${appenddirname}`))
    .filter(({ name }) => name.startsWith(`${appendfilename}.`))
    .map(({ name }) => `${appenddirname}/${name}`);
  const stats = await Promise.all(
    [appendfilename, ...parts].map((name) => files.stat(`${dataPath}/${name}`)),
  );
  const times = stats.flatMap((stat) => stat?.modifiedAt ?? []);
  return times.length > 0 ? Math.max(...times) : undefined;
}

export async function reconcile(
  { files, setup: saved, mode }: SavedData,
  setup: Setup,
  dataPath: string,
): Promise<Reconciliation> {
  const now = withDefaults(setup);
  // If the present and the next start's settings differ, the data must suit both.
  const modes = [now.appendonly, setup.nextAppendonly ?? now.appendonly];
  const [readsLog, readsDump] = [modes.includes('yes'), modes.includes('no')];
  const names = (await files.list(dataPath)).map(({ name }) => name);
  // Where the snapshot does not say, the server's names are likeliest, and then the usual ones.
  const savedSettings = withDefaults(saved ?? now);
  const dump = [savedSettings.dbfilename, DEFAULTS.dbfilename].find((name) => names.includes(name));
  const dumpedAt = dump && (await files.stat(`${dataPath}/${dump}`))?.modifiedAt;
  const loggedAt =
    saved?.appendonly === 'no'
      ? undefined
      : ((await appendedAt(files, dataPath, savedSettings)) ??
        (await appendedAt(files, dataPath, DEFAULTS)));

  const isLogged = loggedAt !== undefined && (await appendedAt(files, dataPath, now)) !== undefined;
  if (isLogged && !readsDump) return {};
  // Rewind has a running server save before it pauses it.
  const isDumpWhole =
    dumpedAt && (loggedAt === undefined || dumpedAt >= loggedAt || (saved && mode === 'freeze'));
  if (loggedAt !== undefined && !isDumpWhole) {
    return {
      refusal: {
        reason: 'its latest data is only in an append-only file, which this server would not read',
        hint: `Run the container with --appendonly yes${!readsDump ? ` --appendfilename ${savedSettings.appendfilename}` : ''}, and restore again.`,
      },
    };
  }
  const conversions: Conversion[] = [];
  if (dump && dump !== now.dbfilename) conversions.push({ copy: dump, to: now.dbfilename });
  if (readsLog && !isLogged) {
    // A dump is a valid start of an append-only file. Redis 7 moves it into its folder by itself.
    conversions.push({ remove: now.appenddirname });
    conversions.push(
      dump ? { copy: dump, to: now.appendfilename } : { remove: now.appendfilename },
    );
  }
  return { conversions };
}
