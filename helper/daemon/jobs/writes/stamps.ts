// Stamps prove that a running database has not been written to: any write changes its stamp.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExaminedContainer } from '../../discovery/examine';
import { ownerOf } from '../../discovery/owner';
import type { Verdict } from '../../engines/capabilities/writes';
import type { Manifest } from '../../store/manifest';
import { readLiveRecord } from '../../store/origins';
import { parseJson, type Store } from '../../store/store';
import type { WriteCount } from '../../store/write-marks';
import { countOf, judgeCount, runOf } from './counts';
import { followSnapshot } from './positions';

/** Postgres may acknowledge a commit this long before it writes it. */
const LOG_LAG_MS = 700;

interface Stamp {
  /** Tells the data apart from whatever a restore puts in its place. */
  data: string;
  count?: WriteCount;
  state?: string;
}

async function observe(store: Store, database: ExaminedContainer): Promise<Stamp> {
  const { container, engine, server, files, dataPath } = database;
  const { hostPath } = (await files.locate(dataPath)).mount ?? {};
  const { owner } = ownerOf(container);
  const live = hostPath && (await readLiveRecord(store, { owner, mounts: [{ hostPath }] }));
  const data = live ? `${live.trees.join()} ${live.since}` : container.startedAt;
  if ('count' in engine.writes) return { data, count: await countOf(database) };
  const own =
    server && container.state === 'running'
      ? await engine.writes.stamp?.({ ...database, server }).catch(() => undefined)
      : undefined;
  const state = own && `${runOf(database)} ${createHash('sha256').update(own).digest('hex')}`;
  return { data, state };
}

export const stampOf = async (store: Store, database: ExaminedContainer): Promise<string> =>
  JSON.stringify(await observe(store, database));

/** Whether two stamps show that nothing was written between them. */
export function isUnchanged(then: string | undefined, now: string): boolean {
  const { state, count } = parseJson(now) as Stamp;
  return then === now && (count ? !count.isOpen : state !== undefined);
}

/** `checkpoint` holds the data as it was at the stamp `then`. */
export async function wasWritten(
  store: Store,
  database: ExaminedContainer,
  [then, now]: [string, string],
  checkpoint?: Manifest,
): Promise<Verdict> {
  if (isUnchanged(then, now)) return false;
  const [before, after] = [then, now].map((each) => parseJson(each) as Stamp | undefined);
  if (before?.data !== after?.data) return true;
  const { engine, files } = database;
  if ('count' in engine.writes) return judgeCount(after?.count, before?.count, true);
  if (!checkpoint) return before?.state && after?.state ? true : undefined;
  // A server's own upkeep changes its stamp too, and only its files tell the two apart.
  const look = await followSnapshot(store, database, engine.writes, checkpoint);
  const verdict = await look?.(files);
  if (verdict !== false || !engine.writes.stamp) return verdict;
  await sleep(LOG_LAG_MS);
  return look?.(files);
}
