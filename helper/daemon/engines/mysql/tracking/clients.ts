// What the sessions of the server's clients are doing, and ending them.
import { setTimeout as sleep } from 'node:timers/promises';
import { refusalIn } from '../client';
import type { Session } from './session';

/** A rollback that takes longer is slower than a reset of the files. */
const END_LIMIT_MS = 5000;

const CLIENTS = `FROM performance_schema.threads
  WHERE type = 'FOREGROUND' AND processlist_id <> connection_id()
    AND name NOT LIKE '%/event_scheduler' AND processlist_command <> 'Daemon'`;

/** The command of each session that is running one. */
export const RUNNING = `SELECT processlist_command ${CLIENTS}
  AND processlist_command NOT IN ('Sleep', 'Connect')`;

/**
 * A row if a session holds something. GET_LOCK, LOCK TABLES and HANDLER all take metadata locks.
 * A user variable may have been set by a trigger or a function, where no relay sees that.
 */
export const HOLDING = `SELECT 1 ${CLIENTS} AND thread_id IN (
  SELECT owner_thread_id FROM performance_schema.metadata_locks
  UNION ALL SELECT thread_id FROM performance_schema.events_transactions_current WHERE state = 'ACTIVE'
  UNION ALL SELECT thread_id FROM performance_schema.user_variables_by_thread) LIMIT 1`;

export async function endClients(session: Session): Promise<void> {
  const deadline = performance.now() + END_LIMIT_MS;
  for (let ids; (ids = await session.rows(`SELECT processlist_id ${CLIENTS}`)).length > 0;) {
    if (performance.now() > deadline) throw new Error('one of its sessions does not end');
    // It is refused if the session has just ended by itself.
    for (const [id] of ids) await session.run(`KILL ${Number(id)}`).catch(refusalIn);
    await sleep(1);
  }
}
