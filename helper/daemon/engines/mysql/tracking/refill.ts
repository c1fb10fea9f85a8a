// Making tables what they were when they were saved.
import type { Objection } from '../../engine';
import { shown } from './catalog';
import { readRows, type SavedRows } from './rows';
import type { Saved, SavedTable } from './saved';
import type { Rows, Session } from './session';
import { createTriggers, dropTriggers } from './triggers';

/** Small tables share a round trip. */
const BATCH_BYTES = 1 << 20;

/** A refill always gives the same, so each is read back only the first time. */
const verified = new WeakSet<SavedRows>();

const objection = (id: string, problem: string): string =>
  `a write or its cascade may have reached ${shown(id)}, which ${problem}`;

const show = ({ table }: SavedTable): string => `SHOW CREATE TABLE ${table.id}`;

export async function refill(
  session: Session,
  ids: Set<string>,
  { tables }: Saved,
): Promise<Objection> {
  const all: (SavedTable & { rows: SavedRows })[] = [];
  for (const id of ids) {
    const saved = tables.get(id);
    if (!saved) return objection(id, 'is not known');
    if (typeof saved.rows === 'string') return objection(id, saved.rows);
    all.push({ ...saved, rows: saved.rows });
  }
  for (const { table } of all) await dropTriggers(session, table);
  const definitions: Rows[] = [];
  let batch: string[] = [];
  for (const saved of all) {
    const { table, rows } = saved;
    // To insert into a sequence sets it, and drops the values that it has cached.
    if (table.isSequence) batch.push(rows.insert);
    else batch.push('BEGIN', `DELETE FROM ${table.id}`, rows.insert, 'COMMIT');
    batch.push(show(saved));
    if (saved !== all.at(-1) && batch.reduce((sum, sql) => sum + sql.length, 0) < BATCH_BYTES)
      continue;
    definitions.push(...(await session.run(...batch.filter(Boolean))));
    batch = [];
  }
  for (const { table, triggers, rows } of all) {
    if (!(await createTriggers(session, table, triggers)))
      return objection(table.id, 'has a trigger that cannot be made again as it was');
    if (verified.has(rows)) continue;
    if ((await readRows(session, table, rows.insert.length))?.digest !== rows.digest)
      return objection(table.id, 'has values that an INSERT does not give back exactly');
    verified.add(rows);
  }
  return resetCountersAndStatistics(session, all, definitions);
}

/** Makes a server that has just started, or has just been marked, what a refill would make it. */
export async function settle(session: Session, { tables, unsettled }: Saved): Promise<Objection> {
  const all = [...unsettled].flatMap((id) => tables.get(id) ?? []);
  // Until MySQL has opened a table, information_schema gives its last id in place of the next.
  const openings = [...tables.values()]
    .filter(({ definition }) => !session.isMariadb && definition?.includes('AUTO_INCREMENT'))
    .map(({ table }) => `SELECT 1 FROM ${table.id} LIMIT 0`);
  const sequences = all.flatMap(({ table, rows }) =>
    table.isSequence && typeof rows !== 'string' ? rows.insert : [],
  );
  const definitions = await session.run(...sequences, ...all.map(show), ...openings);
  return resetCountersAndStatistics(session, all, definitions);
}

/** `definitions` are the answers to `show`, in the same order. */
async function resetCountersAndStatistics(
  session: Session,
  all: SavedTable[],
  definitions: Rows[],
): Promise<Objection> {
  const differing = (tables: SavedTable[], answers: Rows[]): SavedTable[] =>
    tables.filter(({ definition }, index) => definition && definition !== answers[index]?.[0]?.[1]);
  const moved = differing(all, definitions);
  const statements = moved.flatMap((saved) => {
    const [, next = '1'] =
      /^\) ENGINE=InnoDB AUTO_INCREMENT=(\d+)/m.exec(saved.definition ?? '') ?? [];
    // A copy of the table would have the server's counts of its writes begin again.
    return [
      `ALTER TABLE ${saved.table.id} AUTO_INCREMENT = ${next}, ALGORITHM = INPLACE`,
      show(saved),
    ];
  });
  // Statistics decide which index a query reads, and so the order of its rows. MySQL reads the stored
  // ones again. MariaDB cannot be made to, so there they are always those of the saved rows.
  const ids = all.flatMap(({ table }) => (table.countsRows ? table.id : [])).join();
  if (ids) statements.push(`${session.isMariadb ? 'ANALYZE TABLE' : 'FLUSH TABLES'} ${ids}`);
  // The whole definition is compared, since ALTER TABLE may respell its expressions.
  const [changed] = differing(moved, await session.run(...statements));
  return (
    changed && objection(changed.table.id, 'changes when its AUTO_INCREMENT value is set back')
  );
}
