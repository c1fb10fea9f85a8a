// Resetting a fork without a new container: see `ResetInPlace`.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Objection } from '../engines/engine';
import type { Access } from '../engines/capabilities/forking';
import { asHaltable, resumeServer, wrappersOf } from '../lifecycle/in-place';
import { WRITES_UNTIL_READY } from '../lifecycle/reload';
import { suspendAll } from '../processes/freeze';
import type { Process } from '../processes/inside';
import { ancestorsOf, isSafeToKill } from '../processes/roles';
import { isWithin } from '../util/paths';
import type { ForkServer } from './server';
import type { ForkTrees, Source } from './trees';

/** The lock file's writes are only a hint, which can get lost. */
const ASK_EVERY_MS = 40;
const START_LIMIT_MS = 30_000;

/** It holds for as long as the server runs. */
export async function objectToReload(
  { database: examined }: ForkServer,
  trees: ForkTrees,
): Promise<Objection> {
  const database = asHaltable(examined);
  if (typeof database === 'string') return database;
  const { inPlace } = examined.engine.forking ?? {};
  if (!inPlace) return `${examined.engine.title} cannot be reloaded in place`;
  const { mounts } = trees.files;
  const destinations = mounts.flatMap(({ hostPath, destination }) => (hostPath ? destination : []));
  // Putting a file back could take such a mount away.
  const inner = mounts.find(({ destination }) =>
    destinations.some((outer) => outer !== destination && isWithin(destination, outer)),
  );
  if (inner) return `it has a mount inside its data (${inner.destination})`;
  const { inside, process } = database.server;
  const around = ancestorsOf(inside, process);
  // After "something & exec server", that something is the server's child too.
  const isServers = (each: Process): boolean =>
    [each, ...ancestorsOf(inside, each)].some(
      ({ parent, name }) => parent === process.pid && name === process.name,
    );
  const other = inside.processes.find(
    (each) => ![process, ...around].includes(each) && !isSafeToKill(each) && !isServers(each),
  );
  if (other) return `${other.name.replace(/\p{C}/gu, '')} runs beside its server`;
  return inPlace.object(database, destinations);
}

/** After an objection or an error, the server is good for nothing but to be killed. */
export async function reload(
  server: ForkServer,
  trees: ForkTrees,
  source: Source,
  access: Access,
  onPhase: (phase: 'stopping' | 'copying' | 'answering') => void,
): Promise<Objection> {
  const database = asHaltable(server.database);
  const { inPlace } = server.database.engine.forking ?? {};
  if (typeof database === 'string' || !inPlace) return 'it cannot be reloaded';
  const { lockFile } = database.reloader;
  onPhase('stopping');
  if (!(await suspendAll(database.server.inside, database.control, wrappersOf(database))))
    return 'the program around its server could not be suspended';
  const objection = await inPlace.abandon(database);
  if (objection) return objection;

  onPhase('copying');
  using data = await trees.files.open(database.dataPath);
  if (!data) return 'its data directory is gone';
  await trees.fillKeeping(source, data, lockFile);

  onPhase('answering');
  const likelyStarted = data.awaitWrites(lockFile, WRITES_UNTIL_READY, ASK_EVERY_MS);
  await resumeServer(database);
  await likelyStarted;
  for (const end = performance.now() + START_LIMIT_MS; performance.now() < end;) {
    const connection = await server.dial().catch(() => undefined);
    if (!connection) break;
    if (await inPlace.isAccepting(connection, access)) return undefined;
    await sleep(5);
  }
  return 'it did not come back from a reload';
}
