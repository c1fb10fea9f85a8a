import type { ForkSecrets, Params } from '../../protocol';
import { HelperContext } from './context';

export function forkSecrets(
  context: HelperContext,
  { fork: ref, user }: Params<'forkSecrets'>,
): Promise<ForkSecrets> {
  const fork = context.forks.require(ref);
  return fork.exclusively(async () => {
    const { database } = fork.server;
    const { engine, server } = database;
    const found = server && (await engine.forking?.secrets?.({ ...database, server }, user));
    return { passwords: [], verifiers: [], ...found };
  });
}
