// The process that sets the user's data aside for `run --preserve`, and puts it back: when it is
// told to, or when the command that started it has gone without a word.
import { setTimeout as sleep } from 'node:timers/promises';
import { list, preserve, remove } from '../../api';
import { newSession } from '../../api/session';
import { attempt } from '../../client/files';
import { selectorOf, type Database } from '../../client/forks/parents';
import { wantsStandby } from '../../client/standby';
import { PRESERVED, RewindError, toPlainError, type PlainError } from '../../protocol';

export interface ToGuardian {
  setAside?: { database: Database; cwd?: string };
  /** Of the user's command. */
  pid?: number;
  putBack?: true;
}

export interface FromGuardian {
  error?: PlainError;
  notes?: string[];
}

const EXIT_LIMIT_MS = 30_000;

const session = newSession();
const gone = new AbortController();
let aside: { database: Database; cwd?: string; putBack: () => Promise<void> } | undefined;
let command: number | undefined;
let queue = Promise.resolve();
/** The API's, since this process has no terminal to print them in. */
const warnings: string[] = [];
process.on('warning', ({ name, message }) => {
  if (name === 'RewindWarning') warnings.push(`Warning: ${message}`);
});

async function obey({ setAside, pid, putBack }: ToGuardian): Promise<string[] | undefined> {
  command = pid;
  if (setAside) {
    const { database, cwd } = setAside;
    // A second run would take the first one's test data for the user's.
    await session.call('reserve', selectorOf(database), { folder: cwd, signal: gone.signal });
    const left = (await list(database, { cwd })).find(({ name }) => name === PRESERVED);
    aside = { ...setAside, putBack: await preserve(database, PRESERVED, { cwd }) };
    const isLeftOver = left !== undefined && !left.lastUsedAt;
    if (gone.signal.aborted) {
      // It was cancelled before anything was restored.
      aside = undefined;
      if (!isLeftOver) await remove(database, PRESERVED, { cwd });
    }
    return isLeftOver
      ? [
          `A run that was cut short left your data in "${PRESERVED}". That is what this one puts back. The present data becomes an undo point.`,
        ]
      : [];
  }
  if (!putBack) return undefined;
  const back = aside;
  aside = undefined;
  await back?.putBack().catch((error: unknown) => {
    const { code, message, hint } = error as RewindError;
    throw new RewindError(
      code,
      `Your data is in the snapshot "${PRESERVED}", and was not put back. ${message}`,
      hint,
    );
  });
  return [...warnings, 'Your data is back.'];
}

const signal = (name: NodeJS.Signals | 0): boolean =>
  attempt(() => command !== undefined && process.kill(command, name)) ?? false;

async function afterKill(): Promise<void> {
  if (!aside) return;
  // It would go on with the user's data.
  signal('SIGTERM');
  for (const end = performance.now() + EXIT_LIMIT_MS; signal(0) && performance.now() < end;)
    await sleep(50);
  signal('SIGKILL');
  const { database, cwd } = aside;
  const request = { ...selectorOf(database), name: PRESERVED };
  const { snapshots } = await session.call(
    'restore',
    { ...request, standby: wantsStandby() },
    { folder: cwd },
  );
  // It stays, since something that the command started may still be writing. Under its own name, the
  // next run would take it for data that has yet to be put back.
  const newName = `${PRESERVED}, ${snapshots[0]?.createdAt ?? ''}`;
  await session.call('rename', { ...request, newName }, { folder: cwd });
}

const answer = (message: FromGuardian): void =>
  void process.send?.(message, undefined, {}, () => undefined);

process.on('message', (message: ToGuardian) => {
  queue = queue
    .then(() => obey(message))
    .then(
      (notes) => notes && answer({ notes }),
      (error: unknown) => answer({ error: toPlainError(error) }),
    );
});
process.on('disconnect', () => {
  gone.abort();
  void queue.then(afterKill).finally(() => session.close());
});
