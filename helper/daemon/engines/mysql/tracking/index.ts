// Resetting a fork of MySQL or MariaDB by emptying and refilling the tables that were written.
import type { Tracker, Tracking } from '../../capabilities/tracking';
import { asObjection } from '../../connect';
import type { Server } from '../../engine';
import { Counters } from './counters';
import { instrument } from './instruments';
import { refill, settle } from './refill';
import { save, type Saved } from './saved';
import { openSession, type Session } from './session';

async function start(
  session: Session,
  server: Server,
  earlier?: { saved: Saved; written: Set<string> },
): Promise<Tracker<Saved> | string> {
  const objection = await instrument(session);
  if (objection) return objection;
  const saved = earlier?.written.size === 0 ? earlier.saved : await save(session, earlier);
  const counters = await Counters.start(session, server, saved.catalog);
  if (saved !== earlier?.saved) for (const id of counters.everWritten) saved.unsettled.add(id);
  return (
    (await settle(session, saved)) ?? {
      saved,
      look: () => counters.look(),
      endSessions: () => counters.endSessions(),
      putBack(written, goal) {
        counters.forget(written);
        return refill(session, written, goal);
      },
      close: () => session.close(),
    }
  );
}

export const tracking: Tracking<Saved> = {
  async track(database, _, earlier) {
    const session = await openSession(database).catch(
      asObjection('Rewind cannot log in to it as an administrator'),
    );
    if (typeof session === 'string') return session;
    let tracker: Tracker<Saved> | string | undefined;
    try {
      return (tracker = await start(session, database.server, earlier));
    } finally {
      if (typeof tracker !== 'object') session.close();
    }
  },
};
