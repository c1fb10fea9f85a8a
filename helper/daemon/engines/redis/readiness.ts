import { onNoAnswer, readinessAfter } from '../connect';
import type { Readiness, RunningDatabase } from '../engine';
import { infoOf, refusalOf, withRedis } from './client';

const ALL_SLOTS = 16_384;

export const readiness = (database: RunningDatabase): Promise<Readiness> =>
  withRedis(database, async (call): Promise<Readiness> => {
    // A server that cannot save, or has lost its primary, has started all the same.
    if (/^(LOADING|BUSY)/.test((await refusalOf(call('PING'))) ?? '')) return { state: 'starting' };
    if ((await infoOf(call, 'persistence')).loading === '1') return { state: 'starting' };
    if ((await infoOf(call, 'cluster')).cluster_enabled !== '1') return { state: 'ready' };
    // A node turns queries away for two seconds after it starts.
    const cluster = String(await call('CLUSTER', 'INFO'));
    const isComing =
      cluster.includes(`cluster_slots_ok:${ALL_SLOTS}`) && !cluster.includes('cluster_state:ok');
    return { state: isComing ? 'starting' : 'ready' };
  }).catch(
    onNoAnswer(async (failure) => {
      if (await isLoading(database)) return { state: 'starting' };
      const { kind, message: reason } = failure;
      return kind === 'failed' ? { state: 'unchecked', reason } : readinessAfter(failure);
    }),
  );

/** Tells without a login whether the server is loading: it then has a data file open to read. */
async function isLoading({
  server: { inside, process },
  dataPath,
}: RunningDatabase): Promise<boolean> {
  const files = (await inside.openFiles(process)) ?? [];
  return files.some(({ path, writable }) => !writable && path.startsWith(`${dataPath}/`));
}
