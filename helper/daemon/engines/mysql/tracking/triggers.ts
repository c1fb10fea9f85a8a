// A trigger cannot be switched off, so it is dropped for a refill and then made again as it was.
import { isDeepStrictEqual } from 'node:util';
import { quoted } from '../client';
import { idOf, type Table } from './catalog';
import { literal, SETTINGS, type Rows, type Session } from './session';

/** For each trigger, the row of SHOW CREATE TRIGGER: its statement, its settings and its time. */
export async function readTriggers(session: Session, { schema, triggers }: Table): Promise<Rows> {
  const statements = triggers.map((name) => `SHOW CREATE TRIGGER ${idOf(schema, name)}`);
  return (await session.run(...statements)).flat();
}

/** Its statement is read as the bytes that were sent, and goes back as UTF-8. */
export const canBeMadeAgain = ([, , statement = '', charset = '']: string[]): boolean =>
  charset.startsWith('utf8') ? !statement.includes('\ufffd') : /^\p{ASCII}*$/u.test(statement);

export async function dropTriggers(session: Session, { schema, triggers }: Table): Promise<void> {
  for (const name of triggers) await session.run(`DROP TRIGGER ${idOf(schema, name)}`);
}

/** False if they are not as they were afterwards. */
export async function createTriggers(
  session: Session,
  table: Table,
  triggers: Rows,
): Promise<boolean> {
  for (const [, mode = '', statement = '', charset = '', collation = '', , time = ''] of triggers) {
    await session.run(
      `USE ${quoted(table.schema)}`,
      `SET timestamp = unix_timestamp(${literal(time)}) + 0.001, sql_mode = ${literal(mode)},
        character_set_client = ${literal(charset)}, collation_connection = ${literal(collation)}`,
    );
    await session.run(statement);
    await session.run(SETTINGS);
  }
  return isDeepStrictEqual(await readTriggers(session, table), triggers);
}
