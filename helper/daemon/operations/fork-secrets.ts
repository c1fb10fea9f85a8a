import type { VerbHandler } from './context';

export const forkSecrets: VerbHandler<'forkSecrets'> = (context, { fork: ref, user }) => {
  const fork = context.forks.require(ref);
  return fork.exclusively(async () => {
    const { database } = fork.server;
    const { engine, server } = database;
    const found = server && (await engine.forking?.secrets?.({ ...database, server }, user));
    return { passwords: [], verifiers: [], ...found };
  });
};
