// Whether the server will use the restored data as it is, and what else the user should know.
import { RewindError } from '../../../protocol';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import { savedFiles } from '../../discovery/saved-files';
import { hasSameLogins, setupOf } from '../../discovery/setup';
import type { Conversion } from '../../engines/engine';
import type { Store } from '../../store/store';
import type { Choice } from './choose';

/** Warns or refuses. Gives the changes that the restored copy needs. */
export async function reconcile(
  context: Context,
  store: Store,
  operation: Operation,
  { target: { database }, manifest }: Choice,
): Promise<Conversion[]> {
  const { engine, container, dataPath } = database;
  const { name, mode, setup, logins } = manifest;
  if (
    logins !== undefined &&
    manifest.engine === engine.name &&
    !(await hasSameLogins(database, logins))
  ) {
    operation.warn(
      `"${name}" has the old credentials: ${container.name} is now given another user or password than when it was taken. Log in with the old ones.`,
    );
  }
  if (!engine.reconcile) return [];
  const saved = { files: await savedFiles(store, container, manifest), mode, setup };
  const {
    refusal,
    warning,
    conversions = [],
  } = await engine.reconcile(saved, await setupOf(context, database), dataPath);
  if (refusal) {
    throw new RewindError(
      'incompatible',
      `${container.name} would not use "${name}": ${refusal.reason}.`,
      refusal.hint,
    );
  }
  if (warning) operation.warn(`"${name}" may not work as it did: ${warning}.`);
  return conversions;
}

/** A server's replicas keep what the restore discards, and its primary sends that back. */
export async function warnOfReplication(choices: Choice[], operation: Operation): Promise<void> {
  for (const { target } of choices) {
    const { database } = target;
    const { engine, container, server } = database;
    if (!server || container.state !== 'running') continue;
    const { followers = 0, isFollower } =
      (await engine.replication?.({ ...database, server })) ?? {};
    const peers = choices.filter((each) => each.target.database.engine === engine).length - 1;
    if (followers > peers) {
      operation.warn(
        `${container.name} has ${followers === 1 ? 'a replica' : `${followers} replicas`}, which may go on serving the discarded data. Snapshot and restore them together, with --project.`,
      );
    }
    if (isFollower && peers === 0) {
      operation.warn(
        `${container.name} is a replica, and will take its primary’s data again. Snapshot and restore them together, with --project.`,
      );
    }
  }
}
