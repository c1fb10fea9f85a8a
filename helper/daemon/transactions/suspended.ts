// Recovery for the containers whose processes a transaction has signalled.
import { examineLeniently } from '../discovery/attached-containers';
import { serversIn } from '../discovery/observe';
import { ownerOf } from '../discovery/owner';
import { inspectContainer, type Container } from '../docker/containers';
import { resumeAll } from '../processes/freeze';
import { inspectProcesses } from '../processes/look';
import { spendReserveIfFull } from '../store/reserve';
import { exchangeInPlace, readSwap, type Swap } from '../store/swap';
import { mapSettled } from '../util/map-settled';
import type { Work } from './exchange';

/** Unless it throws, afterwards each tree is all old or all new, and no process is suspended. */
export async function resumeSignalled(work: Work): Promise<void> {
  const { context, transaction } = work;
  const { swaps, containers } = transaction.intent;
  const inPlace = swaps.filter((swap) => swap.inPlace);
  const outcomes = await Promise.allSettled(inPlace.map((swap) => finishExchange(work, swap)));
  const stuck = inPlace.filter((_, index) => outcomes[index]?.status === 'rejected');
  const priors = await mapSettled(containers, async (prior) => {
    const container = prior.signalled
      ? await inspectContainer(context.docker, prior.id)
      : undefined;
    if (!container) return prior;
    const isSameRun = container.state !== 'stopped' && container.startedAt === prior.startedAt;
    // On half an exchange the server would exit, and Docker would delete a --rm container.
    const isStuck = stuck.some(({ owner }) => owner === ownerOf(container).owner);
    if (isSameRun && !isStuck) await resumeIn(work, container);
    // The server may have exited on half an exchange. Its container is then started again.
    const isToStart = !isSameRun && swaps.length > 0 && transaction.stage !== 'commit';
    return isToStart && !prior.stopping ? { ...prior, stopping: true } : prior;
  });
  if (priors.some((prior) => !containers.includes(prior)))
    await transaction.amend({ containers: priors });
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}

async function finishExchange({ context, store }: Work, swap: Swap): Promise<void> {
  if (!(await readSwap(store, swap)).isHalfDone) return;
  await spendReserveIfFull(store);
  await exchangeInPlace(store, swap).catch(async (error: unknown) => {
    if ((await readSwap(store, swap)).isHalfDone) throw error;
    context.log(`The exchange of ${swap.hostPath} was taken back`, error);
  });
}

async function resumeIn({ context }: Work, container: Container): Promise<void> {
  const inside = await inspectProcesses(context.docker, container);
  if (typeof inside === 'string') return;
  const suspended = inside.processes.filter(({ isSuspended }) => isSuspended);
  for (const served of await serversIn(await examineLeniently(context, container), inside)) {
    const { reloader } = served.engine;
    if (reloader) await inside.control?.holdConnections(served.server.process, false);
    if (suspended.length === 0) continue;
    // If the server were resumed any sooner, it would let clients write behind the shutdown checkpoint.
    if (typeof (await reloader?.finishHalt(served)) === 'string') await reloader?.resume(served);
  }
  await resumeAll(inside, suspended);
}
