import { inspectContainer, listContainers } from '../../docker/containers';
import { logTail } from '../../docker/output';
import { generic } from '../../engines/generic';
import { RewindError } from '../../../protocol';
import { openTree, syncBundles } from '../../store/tree-set';
import type { Swap } from '../../store/journal';
import { measureTree } from '../../store/trees';
import type { Context } from '../../context/context';
import { findUsers, type User } from '../../discovery/attached-containers';
import { together } from '../../lifecycle/containers';
import { awaitReady, type Readiness } from '../../lifecycle/readiness';
import { move, type Scene } from '../../lifecycle/exchange';
import type { Replacement } from './replacement';
import { hasExchanged, rollBack } from '../../lifecycle/rollback';

/** Exchanges, restarts and waits. Where a database does not come up, it rolls back and throws. */
export async function bringUp(
  scene: Required<Scene>,
  up: User[],
  replacements: Replacement[],
  limitMs?: number,
): Promise<void> {
  const { context, transaction, operation } = scene;
  const isMember = ({ container }: User): boolean =>
    replacements.some(({ member }) => member.database.container.id === container.id);
  const answered = new Set<string>();
  const moveAndWait = async (users: User[], swaps: Swap[]): Promise<void> => {
    const since = await move(scene, users, swaps, limitMs);
    operation.enter('answering');
    // The old trees are still now, and are sealed while the databases start.
    const sealing = seal(scene, replacements);
    sealing.catch(() => undefined);
    try {
      await together(
        users.filter((user) => user.engine !== generic || isMember(user)),
        async (user) => {
          const state = await awaitReady(context.docker, user, { since, limitMs });
          if (state !== 'ready') throw await notAnswering(context, user, state);
          answered.add(user.container.id);
        },
      );
    } finally {
      await sealing;
    }
  };
  try {
    await moveAndWait(up, transaction.intent.swaps);
    const newcomers = await findNewcomers(scene, up.filter(isMember));
    if (newcomers.length > 0) await moveAndWait(newcomers, []);
  } catch (error) {
    if (error instanceof RewindError && error.code === 'dockerUnavailable') throw error;
    if (!(await hasExchanged(scene))) throw error;
    operation.enter('rollingBack');
    // A server that runs may have taken writes, whatever the probe made of it.
    const all = await listContainers(context.docker);
    const mayHaveWritten = replacements.filter(({ member }) => {
      const { id } = member.database.container;
      return answered.has(id) || all.some((each) => each.id === id && each.state === 'running');
    });
    const whole = await rollBack(
      scene,
      mayHaveWritten.map(({ member }) => member.owner),
    );
    if (!(error instanceof RewindError)) throw error;
    const outcome = whole
      ? 'The previous data is back in place.'
      : 'The previous data is kept as an undo point, since its volume is gone or goes with the container.';
    throw new RewindError(error.code, `${error.message} ${outcome}`, error.hint, error.details);
  }
}

/** Containers that someone started meanwhile, and that may have mounted the old trees. */
async function findNewcomers(
  { context, transaction, operation }: Scene,
  members: User[],
): Promise<User[]> {
  const all = await listContainers(context.docker);
  for (const member of members) {
    const state = all.find(({ id }) => id === member.container.id)?.state;
    if (state !== 'running')
      throw await notAnswering(context, member, state ? 'exited' : 'removed');
  }
  const { containers, swaps } = transaction.intent;
  for (const { id, name, state } of all) {
    if (state === 'stopped' && containers.some((known) => known.id === id)) {
      operation?.warn(`${name} shares this data, and has exited since it was restarted.`);
    }
  }
  const others = all.filter(
    ({ id, state }) => state !== 'stopped' && !containers.some((known) => known.id === id),
  );
  return findUsers(context.docker, others, swaps);
}

/** Makes the old trees durable, and gives their manifests their sizes. */
async function seal({ store, transaction }: Scene, replacements: Replacement[]): Promise<void> {
  await together(replacements, async ({ undoPoint }) => {
    try {
      const size = { bytes: 0, files: 0 };
      for (const index of undoPoint.mounts.keys()) {
        using tree = await openTree(store, undoPoint, index);
        const { bytes, entries } = await measureTree(tree);
        size.bytes += bytes;
        size.files += entries;
      }
      await transaction.prepare(Object.assign(undoPoint, size));
    } catch {
      // An undo point without its size still restores.
    }
  });
  await syncBundles(store, transaction.intent.bundles);
}

async function notAnswering(
  { docker }: Context,
  { container }: User,
  state: Readiness,
): Promise<RewindError> {
  const { name } = container;
  const log = await logTail(docker, container);
  if (state === 'silent') {
    const hint =
      'If it only needs longer, raise --timeout. A stopped container is restored without this check.';
    return new RewindError(
      'databaseNotReady',
      `${name} did not answer in time on the restored data.`,
      hint,
      { log },
    );
  }
  const now = await inspectContainer(docker, container.id);
  if (!now && !container.autoRemove) {
    return new RewindError('containerChanged', `${name} was removed meanwhile.`, 'Try again.');
  }
  return new RewindError(
    'databaseFailed',
    `${name} exited${now ? ` with code ${now.exitCode}` : ', and Docker removed it (--rm),'} on the restored data.`,
    'Its log says why. A stopped container is restored without this check.',
    { log },
  );
}
