// Resetting a fork in place. As in halt.ts the postmaster is suspended, and takes the end of its
// children for a crash. Here they are simply killed, since their files are about to be overwritten.
import { once } from 'node:events';
import { serialize } from 'pg-protocol/dist/serializer';
import { descendantsOf } from '../../processes/roles';
import { mapSettled } from '../../util/map-settled';
import type { ResetInPlace } from '../capabilities/forking';
import { asObjection } from '../connect';
import { childrenOf } from './children';
import { NO_TRIGGERS } from './client';
import { majorOf } from './halt';
import { objectToHeldFiles, objectToServer, objectToVersion } from './objections';
import { survey } from './survey';

const SUSPEND_LIMIT_MS = 2000;
const KILL_LIMIT_MS = 10_000;
const ANSWER_LIMIT_MS = 10_000;
/** The field of an error message that says "cannot connect now". */
const NOT_YET = '\0C57P03\0';

export const inPlace: ResetInPlace = {
  async object(database, destinations) {
    const found = await survey(database).catch(asObjection('its settings could not be read'));
    if (typeof found === 'string') return found;
    // It goes back to the very files that it started on. What it has not applied of those, its
    // command line overrides.
    return (
      objectToVersion(await majorOf(database)) ??
      objectToServer({ ...found, unapplied: [] }, new Map()) ??
      destinations.map((each) => objectToHeldFiles(found, database.dataPath, each)).find(Boolean)
    );
  },

  async abandon(database) {
    const { process, inside: before } = database.server;
    const { control } = before;
    const [major, isSuspended] = await Promise.all([
      majorOf(database),
      control?.suspendWhileWaiting(process, SUSPEND_LIMIT_MS),
    ]);
    if (!control || !isSuspended) return 'its server could not be suspended';
    const inside = await control.lookAgain();
    // A postmaster gives up when its start-up process is killed.
    if (childrenOf({ inside, process }, 'startup').length > 0)
      return 'it was recovering from a crash';
    const statuses = await mapSettled(descendantsOf(inside, [process]), async (each) => {
      await inside.signal(each, 'SIGKILL');
      return control.awaitExit(each, KILL_LIMIT_MS);
    });
    if (statuses.includes(undefined)) return 'one of its processes does not exit';
    // SIGUSR1 asks for a new child. Before Postgres 16, that would have the old memory and new files.
    const isAskedFor = major < 16 && (await control.isPending(process, 'SIGUSR1'));
    return isAskedFor ? 'it was about to start a process' : undefined;
  },

  // As pg_isready asks: any answer but "not yet" comes from a server that has started.
  async isAccepting(connection, { user = '', database = '' }) {
    try {
      connection.write(serialize.startup({ user, database, options: NO_TRIGGERS }));
      const signal = AbortSignal.timeout(ANSWER_LIMIT_MS);
      const ended = once(connection, 'end', { signal }).then(() => []);
      const [reply] = (await Promise.race([once(connection, 'data'), ended])) as Buffer[];
      return reply !== undefined && !reply.includes(NOT_YET);
    } catch {
      return false;
    } finally {
      connection.on('error', () => undefined).destroy();
    }
  },
};
