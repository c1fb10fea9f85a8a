// Asking a server how many writes it has taken.
import type { ExaminedContainer } from '../../discovery/examine';
import type { Verdict } from '../../engines/capabilities/writes';
import type { WriteCount } from '../../store/write-marks';

const STOPPED = 'stopped';

export const runOf = ({
  container,
  server,
}: Pick<ExaminedContainer, 'container' | 'server'>): string =>
  `${container.startedAt} ${server ? (server.process.startedAt ?? '') : STOPPED}`;

/** Gives undefined if the server does not answer. A stopped server's count is 0. */
export async function countOf(database: ExaminedContainer): Promise<WriteCount | undefined> {
  const { engine, server, container } = database;
  if (!('count' in engine.writes)) return undefined;
  if (container.state === STOPPED) return { run: runOf(database), writes: 0 };
  if (!server || container.state !== 'running') return undefined;
  const counted = await engine.writes.count({ ...database, server }).catch(() => undefined);
  return counted && { run: runOf(database), ...counted };
}

/** `then` is the count at the snapshot. `isLaterRun` means that the server has restarted since. */
export function judgeCount(
  now: WriteCount | undefined,
  then: WriteCount | undefined,
  isLaterRun: boolean,
): Verdict {
  if (!now) return undefined;
  if (now.run !== then?.run) return isLaterRun && now.writes > 0 ? true : undefined;
  const growth = [now.writes - then.writes, (now.mixed ?? 0) - (then.mixed ?? 0)];
  // A lower count means that someone has reset the server's statistics.
  if (growth.some((each) => each < 0)) return undefined;
  // A snapshot lacks what an open transaction had written, and a commit is not counted.
  return growth.some((each) => each > 0) || (then.isOpen ? undefined : false);
}
