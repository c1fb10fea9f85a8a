import type { ForkSecrets, Params } from '../../protocol';
import type { Context } from '../context/context';
import { forksOf } from '../forks/registry';

export function forkSecrets(
  context: Context,
  { fork: ref, user }: Params<'forkSecrets'>,
): Promise<ForkSecrets> {
  const fork = forksOf(context).require(ref);
  return fork.exclusively(async () => {
    const { database } = fork.server;
    const { engine, server } = database;
    const found = server && (await engine.forking?.secrets?.({ ...database, server }, user));
    return { passwords: [], verifiers: [], ...found };
  });
}
