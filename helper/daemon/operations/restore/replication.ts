import type { Operation } from '../../context/operation';
import type { Selected } from './choose';

/** A server's replicas keep what the restore discards, and its primary sends that back. */
export async function warnOfReplication(choices: Selected[], operation: Operation): Promise<void> {
  for (const { target } of choices) {
    const { database } = target;
    const { engine, container, server } = database;
    if (!server || container.state !== 'running') continue;
    const { followers = 0, isFollower } =
      (await engine.health.replication?.({ ...database, server })) ?? {};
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
