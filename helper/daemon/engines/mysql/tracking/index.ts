// Resetting a fork of MySQL or MariaDB by emptying and refilling the tables that were written.
import type { Changes, Tracker, Tracking } from '../../capabilities/tracking';
import { asObjection } from '../../connect';
import type { Objection, Server } from '../../engine';
import { shown } from './catalog';
import { Counters } from './counters';
import { instrument } from './instruments';
import { readRows } from './rows';
import { save, type Saved, type SavedTable } from './saved';
import { openSession, type Session } from './session';
import { withoutTriggers } from './triggers';

/** A refill always gives the same, so each is read back only the first time. */
const verified = new WeakSet<SavedTable>();

class MysqlTracker implements Tracker<Saved> {
  constructor(
    private readonly session: Session,
    private readonly counters: Counters,
    readonly saved: Saved,
  ) {}

  look(): Promise<Changes> {
    return this.counters.look();
  }

  endSessions(): Promise<void> {
    return this.counters.endSessions();
  }

  async putBack(written: Set<string>, { tables }: Saved): Promise<Objection> {
    const objection = (id: string, problem: string): string =>
      `a write or its cascade may have reached ${shown(id)}, which ${problem}`;
    const refills = [];
    for (const id of written) {
      const saved = tables.get(id);
      if (!saved) return objection(id, 'is not known');
      if (typeof saved.rows === 'string') return objection(id, saved.rows);
      refills.push({ saved, rows: saved.rows });
    }
    const { session, counters } = this;
    for (const { saved, rows } of refills) {
      const { id, isSequence } = saved.table;
      // To insert into a sequence sets it, and drops the values that it has cached.
      const statements = isSequence
        ? [rows.insert]
        : ['BEGIN', `DELETE FROM ${id}`, rows.insert, 'COMMIT'].filter(Boolean);
      if (!(await withoutTriggers(session, counters, saved, () => session.run(...statements))))
        return objection(id, 'has a trigger that cannot be made again as it was');
      if (!(await this.setCounter(saved)))
        return objection(id, 'would change if its AUTO_INCREMENT value were set back');
      if (verified.has(saved)) continue;
      if ((await readRows(session, saved.table, rows.insert.length))?.digest !== rows.digest)
        return objection(id, 'has values that an INSERT does not give back exactly');
      verified.add(saved);
    }
    await this.resetStatistics(refills.map(({ saved }) => saved));
    counters.forget(written);
    return undefined;
  }

  /** Makes a server that has just started, or has just been marked, what a refill would make it. */
  async settle(): Promise<Objection> {
    const { tables, unsettled } = this.saved;
    // Until MySQL has opened a table, information_schema gives its last id in place of the next.
    const opening = [...tables.values()]
      .filter(({ definition }) => definition?.includes('AUTO_INCREMENT'))
      .map(({ table }) => `SELECT 1 FROM ${table.id} LIMIT 0`);
    if (!this.session.isMariadb && opening.length > 0) await this.session.run(...opening);
    const all = [...unsettled].flatMap((id) => tables.get(id) ?? []);
    for (const saved of all) {
      const { table, rows } = saved;
      if (table.isSequence && typeof rows !== 'string') await this.session.run(rows.insert);
      if (!(await this.setCounter(saved)))
        return `the AUTO_INCREMENT value of ${shown(table.id)} cannot be set`;
    }
    await this.resetStatistics(all);
    return undefined;
  }

  close(): void {
    this.session.close();
  }

  /**
   * They decide which index a query reads, and so the order of its rows. MySQL reads the stored ones
   * again. MariaDB cannot be made to, so there they are always those of the saved rows.
   */
  private async resetStatistics(all: SavedTable[]): Promise<void> {
    const ids = all.flatMap(({ table }) => (table.countsRows ? table.id : [])).join();
    if (!ids) return;
    if (this.session.isMariadb) await this.counters.runOwn('analyze', `ANALYZE TABLE ${ids}`);
    else await this.session.run(`FLUSH TABLES ${ids}`);
  }

  /** False unless the whole definition is then as it was: ALTER TABLE may respell its expressions. */
  private async setCounter({ table, definition }: SavedTable): Promise<boolean> {
    const show = `SHOW CREATE TABLE ${table.id}`;
    if (!definition || (await this.session.rows(show))[0]?.[1] === definition) return true;
    const [, next = '1'] = /^\) ENGINE=InnoDB AUTO_INCREMENT=(\d+)/m.exec(definition) ?? [];
    // A copy of the table would have its counts begin again.
    const alter = `ALTER TABLE ${table.id} AUTO_INCREMENT = ${next}, ALGORITHM = INPLACE`;
    return (await this.counters.runOwn('alter_table', alter, show))[0]?.[1] === definition;
  }
}

async function start(
  session: Session,
  server: Server,
  earlier?: { saved: Saved; written: Set<string> },
): Promise<MysqlTracker | string> {
  const objection = await instrument(session);
  if (objection) return objection;
  const saved = earlier?.written.size === 0 ? earlier.saved : await save(session, earlier);
  const counters = await Counters.start(session, server, saved.catalog);
  if (saved !== earlier?.saved) for (const id of counters.everWritten) saved.unsettled.add(id);
  const tracker = new MysqlTracker(session, counters, saved);
  return (await tracker.settle()) ?? tracker;
}

export const tracking: Tracking<Saved> = {
  async track(database, _, earlier) {
    const session = await openSession(database).catch(
      asObjection('Rewind cannot log in to it as an administrator'),
    );
    if (typeof session === 'string') return session;
    let tracker: MysqlTracker | string | undefined;
    try {
      return (tracker = await start(session, database.server, earlier));
    } finally {
      if (typeof tracker !== 'object') session.close();
    }
  },
};
