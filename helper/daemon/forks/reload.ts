// Resetting a fork without a new container: see `ResetInPlace`.
import { Operation } from '../context/operation';
import type { Access } from '../engines/capabilities/forking';
import type { Objection, Readiness, Server } from '../engines/engine';
import { ancestorsOf, isSafeToKill } from '../processes/roles';
import { objectToInnerMounts, objectToLostMounts } from '../servers/inner-mounts';
import { awaitReady } from '../servers/readiness';
import { asReloadable, resumeServer, suspendWrappers } from '../servers/reload';
import { outlivingHalt } from '../servers/reload-plan';
import type { ForkServer } from './server';
import type { Template } from './template';
import type { ForkTrees, Source } from './trees';

/** The lock file's writes are only a hint, which can get lost. */
const HINT_LIMIT_MS = 40;
const START_LIMIT_MS = 30_000;

/** Only a restart takes back what another program of the container has done, or remembers. */
export function objectToOthers(server: Server): Objection {
  const around = [server.process, ...ancestorsOf(server.inside, server.process)];
  const other = outlivingHalt(server).find((each) => !around.includes(each) && !isSafeToKill(each));
  return other && `${other.name.replace(/\p{C}/gu, '')} runs beside its server`;
}

const destinationsOf = ({ files }: ForkTrees): string[] =>
  files.mounts.flatMap(({ hostPath, destination }) => (hostPath ? destination : []));

/** The answer holds for as long as the server runs. */
export async function objectToReload(
  { database: examined }: ForkServer,
  trees: ForkTrees,
): Promise<Objection> {
  const database = asReloadable(examined);
  if (typeof database === 'string') return database;
  const { inPlace } = examined.engine.forking ?? {};
  if (!inPlace) return `${examined.engine.title} cannot be reloaded in place`;
  const destinations = destinationsOf(trees);
  return (
    objectToInnerMounts(database, destinations) ??
    objectToOthers(database.server) ??
    inPlace.object(database, destinations)
  );
}

/** After an objection or an error, the server is good for nothing but to be killed. */
export async function reload(
  { context }: Template,
  operation: Operation,
  server: ForkServer,
  trees: ForkTrees,
  source: Source,
  access: Access,
): Promise<Objection> {
  const database = asReloadable(server.database);
  const { inPlace } = server.database.engine.forking ?? {};
  if (typeof database === 'string' || !inPlace) return 'it cannot be reloaded';
  const { lockFile } = database.reloader;
  operation.enter('stopping');
  const objection = (await suspendWrappers(database)) ?? (await inPlace.abandon(database));
  if (objection) return objection;

  operation.enter('copying');
  using data = await trees.files.open(database.dataPath);
  if (!data) return 'its data directory is gone';
  await trees.fillKeeping(source, data, lockFile);
  const lost = await objectToLostMounts(database, destinationsOf(trees));
  if (lost) return lost;

  operation.enter('answering');
  await (
    await resumeServer(database, HINT_LIMIT_MS)
  ).likelyStarted;
  const probe = async (): Promise<Readiness> => {
    const isAccepting = await inPlace.isAccepting(await server.dial(), access);
    return { state: isAccepting ? 'ready' : 'starting' };
  };
  const { state } = await awaitReady(context, server.database, { limitMs: START_LIMIT_MS, probe });
  return state === 'ready' ? undefined : 'it did not come back from a reload';
}
