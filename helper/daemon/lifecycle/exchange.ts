// Moving the containers of a restore from one set of trees to the other.
import { listContainers } from '../docker/containers';
import { start, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import type { Swap, Transaction } from '../store/journal';
import type { Store } from '../store/store';
import { exchangeAll } from '../store/swap';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { findUsers, type User } from '../discovery/attached-containers';
import { asFound, isUp, requireSafeStop, shutDown, together } from './containers';
import { awaitReady } from './readiness';

export interface Scene {
  context: Context;
  store: Store;
  transaction: Transaction;
  operation?: Operation;
}

export async function currentUsers({ context: { docker }, transaction }: Scene): Promise<User[]> {
  return findUsers(docker, await listContainers(docker), transaction.intent.swaps);
}

/**
 * Exchanges the trees and brings the containers up on the other side. A running container keeps
 * the directory that it started with, so each shuts down cleanly into the tree that it had.
 * Gives a time before which none of the new servers had started.
 */
export async function move(
  scene: Scene,
  users: User[],
  swaps: Swap[],
  limitMs?: number,
): Promise<number> {
  const { context, store, transaction, operation } = scene;
  const { docker } = context;
  const up = users.filter(isUp);
  await enlist(transaction, up);
  await together(
    up.filter(({ container }) => container.state === 'paused'),
    async (user) => {
      await unpause(docker, user.container);
      // Nothing could be asked of it while it was paused.
      await requireSafeStop(user);
    },
  );

  // A restart is one request, which Docker completes even if the helper dies. But with several
  // trees or containers, stopping first keeps anyone from seeing a mixture.
  const isAlone = up.length === 1 && transaction.intent.swaps.length === 1;
  const restarted = up.filter(
    ({ container }) => container.autoRemove || (isAlone && container.state !== 'restarting'),
  );
  const stopped = up.filter((user) => !restarted.includes(user));
  if (stopped.length > 0) operation?.enter('stopping');
  await together(stopped, (user) => shutDown(docker, user, 'stop', operation));

  operation?.enter('exchanging');
  await exchangeAll(store, swaps);

  if (up.length > 0) operation?.enter('restarting');
  const since = Date.now();
  await together(restarted, (user) => shutDown(docker, user, 'restart', operation));
  const startAgain = async (user: User): Promise<void> => {
    // Started by someone else, perhaps before the exchange.
    if (!(await start(docker, user.container))) await shutDown(docker, user, 'restart', operation);
  };
  const isDatabase = ({ engine }: User): boolean => engine !== generic;
  const applications = stopped.filter((user) => !isDatabase(user));
  await together(stopped.filter(isDatabase), startAgain);
  // Many an application exits when its database is not there yet.
  if (applications.length > 0) {
    await together(up.filter(isDatabase), (user) => awaitReady(docker, user, { since, limitMs }));
  }
  await together(applications, startAgain);
  return since;
}

/** Records containers that are about to be stopped, so that a crash cannot leave them down. */
async function enlist(transaction: Transaction, users: User[]): Promise<void> {
  const known = transaction.intent.containers;
  const changed = users.filter(({ container }) =>
    known.every(({ id, startedAt }) => id !== container.id || startedAt !== container.startedAt),
  );
  if (changed.length === 0) return;
  const recorded = changed.map((user) => ({
    ...asFound(user, true),
    paused:
      known.find(({ id }) => id === user.container.id)?.paused ?? user.container.state === 'paused',
  }));
  const others = known.filter(({ id }) => !recorded.some((each) => each.id === id));
  await transaction.amend({ containers: [...others, ...recorded] });
}
