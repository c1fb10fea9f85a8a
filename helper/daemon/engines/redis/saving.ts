// Redis acknowledges writes from memory, and may be set never to save them at all.
import { setTimeout as sleep } from 'node:timers/promises';
import { onNoAnswer, type NoAnswer } from '../connect';
import type { Objection, Refusal, RunningDatabase, Undo } from '../engine';
import { configOf, infoOf, refusalOf, withRedis, type Call } from './client';
import { likelyDirectives, startDirectives, valueOf } from './configuration';

/** A hold runs out by itself, should the helper die. */
const HOLD_MS = '30000';

const COPY_FIRST = 'To be safe, first copy its data out with "redis-cli --rdb".';

/** It saves even with an append-only file, which may have been turned on for this run only. */
async function save(call: Call): Promise<{ objection?: string; isForbidden?: boolean }> {
  for (let isFirst = true; ; isFirst = false) {
    if (!isFirst) await sleep(50);
    const state = await infoOf(call, 'persistence');
    if (state.aof_last_write_status === 'err')
      return { objection: 'it cannot write its append-only file' };
    // That file may lag behind a slow disk, or be in the making.
    const isMaking =
      state.aof_enabled === '1' &&
      [state.aof_rewrite_in_progress, state.aof_rewrite_scheduled].includes('1');
    if (Number(state.aof_buffer_length ?? 0) > 0 || isMaking) continue;
    const refusal = await refusalOf(call('SAVE'));
    if (refusal === undefined) return {};
    if (/in progress|^LOADING/.test(refusal)) continue;
    // Redis gives no reason for a write that failed.
    const why = refusal.trim() === 'ERR' ? 'its log says why' : refusal.slice(0, 80);
    const isForbidden = /unknown command|NOPERM/.test(refusal);
    return { objection: `it could not be saved (${why})`, isForbidden };
  }
}

/** Sends a command that changes the server, and adds its `reverse` to the undos. Gives any refusal. */
type Change = (command: Parameters<Call>, reverse: Parameters<Call>) => Promise<string | undefined>;

const changing =
  (database: RunningDatabase, call: Call, undos: Undo[]): Change =>
  async (command, reverse) => {
    const refusal = await refusalOf(call(...command));
    if (refusal === undefined) undos.push(() => withRedis(database, (again) => again(...reverse)));
    return refusal;
  };

async function holdAndSave(call: Call, change: Change): Promise<Objection> {
  const refusal = await change(['CLIENT', 'PAUSE', HOLD_MS, 'WRITE'], ['CLIENT', 'UNPAUSE']);
  if (refusal !== undefined) return `its writes could not be held (${refusal.slice(0, 80)})`;
  return (await save(call)).objection;
}

/** A sentinel watches other servers, and has no keys of its own. */
const isSentinel = ({ server }: RunningDatabase): boolean =>
  server.process.args.join().includes('[sentinel]');

const unsaved = ({ message }: NoAnswer): string => `it could not be saved (${message})`;

export async function flush(database: RunningDatabase): Promise<Objection> {
  if (isSentinel(database)) return undefined;
  return withRedis(database, save).then(({ objection }) => objection, onNoAnswer(unsaved));
}

export async function holdWrites(database: RunningDatabase, undos: Undo[]): Promise<Objection> {
  if (isSentinel(database)) return undefined;
  return withRedis(database, (call) => holdAndSave(call, changing(database, call, undos))).catch(
    onNoAnswer(unsaved),
  );
}

export async function prepareStop(
  database: RunningDatabase,
  undos?: Undo[],
): Promise<Refusal | undefined> {
  if (isSentinel(database)) return undefined;
  return withRedis(database, async (call) => {
    const drift = await driftOf(database, call);
    if (drift !== undefined || !undos) return drift;
    // Saving now shows that it can. A server that cannot save refuses to exit, and would be killed.
    const { objection, isForbidden } = await save(call);
    if (isForbidden && (await logsEveryWrite(database))) return undefined;
    const change = changing(database, call, undos);
    const reason =
      objection ??
      ((await makeSaveOnExit(call, change)) ? undefined : await holdAndSave(call, change));
    return reason
      ? { reason, hint: `Mend that while it keeps running, until SAVE works. ${COPY_FIRST}` }
      : undefined;
  }).catch(onNoAnswer((failure) => refusalWithoutAnswer(database, failure)));
}

async function refusalWithoutAnswer(
  database: RunningDatabase,
  failure: NoAnswer,
): Promise<Refusal | undefined> {
  if (await logsEveryWrite(database)) return undefined;
  return {
    reason: `it keeps its data in memory, and ${unsaved(failure)}`,
    hint:
      failure.kind === 'login'
        ? 'Leave it running. Put its password in the file /run/secrets/redis inside the container, and try again.'
        : `Leave it running, and try again when it answers. ${COPY_FIRST}`,
  };
}

/** With a save point it saves as it exits, which leaves no gap for a write to fall into. */
async function makeSaveOnExit(call: Call, change: Change): Promise<boolean> {
  const ON_EXIT = 'shutdown-on-sigterm';
  const now = await configOf(call, 'save', ON_EXIT);
  const set = async (name: string, value: string): Promise<boolean> =>
    (await change(['CONFIG', 'SET', name, value], ['CONFIG', 'SET', name, now[name] ?? ''])) ===
    undefined;
  if (now.save === undefined) return false;
  if (now[ON_EXIT]?.includes('nosave') && !(await set(ON_EXIT, 'default'))) return false;
  return now.save !== '' || set('save', '3600 1');
}

/** Seen without a login: it has an append-only file open, and is started with one. */
async function logsEveryWrite(database: RunningDatabase): Promise<boolean> {
  const { inside, process } = database.server;
  const files = (await inside.openFiles(process)) ?? [];
  return (
    files.some(({ path, writable }) => writable && path.endsWith('.aof')) &&
    valueOf(await likelyDirectives(database), 'appendonly') === 'yes'
  );
}

/** A setting that was changed while it ran, so that its next start would load other files. */
async function driftOf(database: RunningDatabase, call: Call): Promise<Refusal | undefined> {
  const now = await configOf(call, 'appendonly', 'dbfilename');
  if (now.appendonly !== 'no') return undefined;
  const atStart = await startDirectives(database, (await infoOf(call, 'server')).config_file);
  const changed = (name: string, value: string): Refusal => ({
    reason: `${name} was changed while it ran, so its next start would load an outdated file`,
    hint: `Put that back with "CONFIG SET ${name} ${value}", and try again.`,
  });
  // The flag may be in a branch of a script that was not taken. Then there is no such file.
  const names = (await database.files.list(database.dataPath)).map(({ name }) => name);
  const hasLog = names.some(
    (name) => /\.aof$|^appendonlydir$/.test(name) || name === valueOf(atStart, 'appenddirname'),
  );
  if (valueOf(atStart, 'appendonly')?.toLowerCase() === 'yes' && hasLog)
    return changed('appendonly', 'yes');

  const { command } = database.container;
  const isPlain =
    command.slice(0, 2).some((word) => /^-|(redis|valkey)-server$/.test(word)) &&
    !command.includes('-c');
  const dump = valueOf(atStart, 'dbfilename') ?? (isPlain ? 'dump.rdb' : undefined);
  return dump && dump !== now.dbfilename ? changed('dbfilename', dump) : undefined;
}
