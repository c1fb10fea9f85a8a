import { RewindError } from '../../protocol';
import { makePlan } from '../discovery/plan';
import { findAccessAt } from '../forks/access';
import { first } from '../util/first';
import type { StoreVerb } from './context';

/** A script whose first argument lists programs. It runs the first it finds, with the rest. */
const RUN_FIRST_FOUND = `programs=$1; shift
for program in $programs; do command -v "$program" >/dev/null && exec "$program" "$@"; done
echo "This image has no client to run. Rewind looked for: $programs" >&2; exit 127`;

/** Rewind logs in itself first, so that the command which it gives is known to work. */
export const shell: StoreVerb<'shell'> = async (scope, params) => {
  const fork = scope.context.forks.all.find(({ id }) => id === params.container);
  // Wait for any reset, which may be replacing the fork's server.
  const database = fork
    ? await fork.exclusively(() => Promise.resolve(fork.server.database))
    : first((await makePlan(scope, params)).targets).database;
  const { container, engine, server } = database;
  if (!engine.forking)
    throw new RewindError(
      'unsupportedSetup',
      `${container.name} runs no database that Rewind knows.`,
      'Use "docker exec".',
    );
  if (!server || container.state !== 'running')
    throw new RewindError(
      'databaseNotReady',
      `${container.name} is not running its server.`,
      'Start it, and try again.',
    );

  let problem = 'it does not listen';
  for (const listener of (await server.inside.listeners(server.process)) ?? []) {
    const access = await findAccessAt(database, listener);
    if (access.problem) {
      problem = access.problem;
      continue;
    }
    const { programs, args, env, asRoot } = engine.forking.client(access, listener);
    const owner = await database.files.stat(database.dataPath);
    return {
      containerId: container.id,
      // Over a Unix socket, a server may admit a client by its Unix user alone.
      user: asRoot ? '0' : 'path' in listener && owner ? `${owner.uid}:${owner.gid}` : undefined,
      command: ['sh', '-c', RUN_FIRST_FOUND, 'sh', programs.join(' '), ...args],
      env: Object.fromEntries(
        Object.entries(env).flatMap(([name, value]) => (value ? [[name, value]] : [])),
      ),
    };
  }
  throw new RewindError(
    'databaseNotReady',
    `Rewind cannot log in to ${container.name}: ${problem}.`,
    'Check that its settings or secrets have its present password.',
  );
};
