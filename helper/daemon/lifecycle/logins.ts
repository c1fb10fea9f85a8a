// A server that starts again in place turns away whoever connects meanwhile, and a pooler such as
// PgBouncer then gives up on it for many seconds. So connections are held until it takes logins.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Server } from '../engines/engine';
import type { Reloader } from '../engines/capabilities/reloader';
import type { ProcessControl } from '../processes/inside';

interface Held {
  server: Server;
  control: ProcessControl;
  reloader: Reloader;
}

const LOOK_EVERY_MS = 5;
const LOGIN_LIMIT_MS = 200;
/** By then it is recovering from a crash, and a client is better off being told. */
const START_LIMIT_MS = 30_000;

async function awaitServer(
  { control, server: { process } }: Held,
  limitMs: number,
  isDone: (server: Server) => boolean,
): Promise<void> {
  const end = performance.now() + limitMs;
  while (performance.now() < end) {
    const inside = await control.lookAgain();
    const hasExited = !inside.processes.some(({ pid }) => pid === process.pid);
    if (hasExited || isDone({ inside, process })) return;
    await sleep(LOOK_EVERY_MS);
  }
}

/** The journal must say `signalled` by now, since recovery ends a hold that is left behind. */
export async function holdLogins(database: Held): Promise<void> {
  const { control, server, reloader } = database;
  // One that is cut short would count as refused.
  if (await control.holdConnections(server.process, true))
    await awaitServer(database, LOGIN_LIMIT_MS, (now) => !reloader.isLoggingIn(now));
}

/** For a server that has been resumed. */
export async function admitOnceStarted(database: Held): Promise<void> {
  await awaitServer(database, START_LIMIT_MS, (now) => database.reloader.hasStarted(now)).catch(
    () => undefined,
  );
  await database.control.holdConnections(database.server.process, false);
}
