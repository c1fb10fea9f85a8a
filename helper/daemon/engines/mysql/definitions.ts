// Definitions as the server's own SHOW statements give them.
import { addDefinition, maskSecret, type Definitions } from '../contents';
import { quoted, type Query } from './client';

/** Each object's kind, its name, and the name that it is shown under. Tables come first. */
const OBJECTS = [
  `SELECT IF(table_type IN ('VIEW', 'SEQUENCE'), table_type, 'TABLE'), table_name, table_name
    FROM information_schema.tables WHERE table_schema = DATABASE()`,
  `SELECT 'TRIGGER', trigger_name, event_object_table FROM information_schema.triggers
    WHERE trigger_schema = DATABASE() ORDER BY event_manipulation, action_timing, action_order`,
  `SELECT routine_type, routine_name, CONCAT(routine_type, ' ', routine_name)
    FROM information_schema.routines WHERE routine_schema = DATABASE()`,
  `SELECT 'EVENT', event_name, CONCAT('EVENT ', event_name)
    FROM information_schema.events WHERE event_schema = DATABASE()`,
];
const NO_SUCH_USER = 1133;
const KIND = /^(TABLE|VIEW|SEQUENCE|TRIGGER|EVENT|FUNCTION|PROCEDURE|PACKAGE( BODY)?)$/;
const PASSWORD = /(?<= (?:AS|PASSWORD|USING) )'(?:[^'\\]|\\.|'')*'/gs;

export async function describeDatabase(query: Query, database: string): Promise<Definitions> {
  const definitions = new Map<string, string>();
  const objects = [['DATABASE', database, '']];
  for (const sql of OBJECTS) objects.push(...(await query(sql)));
  for (const [kind = '', name = '', shownUnder = ''] of objects) {
    if (kind !== 'DATABASE' && !KIND.test(kind)) return `it has an object of the kind ${kind}`;
    const [[, ...fields] = []] = await query(`SHOW CREATE ${kind} ${quoted(name)}`);
    const at = fields.findIndex((field) => /^CREATE\s/i.test(field));
    // The next AUTO_INCREMENT value is data, not schema.
    const create = fields[at]?.replace(/^(\) .*?) AUTO_INCREMENT=\d+/m, '$1');
    if (create === undefined) return `the server does not show ${name}`;
    // A stored program keeps the SQL mode, time zone and character sets that it was made with.
    const settings = [...fields.slice(0, at), ...fields.slice(at + 1, at + 4)].filter(Boolean);
    const madeWith = settings.length > 0 ? `\n-- ${settings.join(' ').replaceAll(',', ', ')}` : '';
    addDefinition(definitions, shownUnder, `${create};${madeWith}`);
  }
  return definitions;
}

/** With skip_name_resolve, the server ignores accounts whose host is a name. */
function skipIgnoredAccount(error: unknown): undefined {
  if ((error as { errno?: number }).errno !== NO_SUCH_USER) throw error;
}

export async function describeAccounts(query: Query): Promise<Definitions> {
  const definitions = new Map<string, string>();
  // In MariaDB, a role is listed as a user, but has no host.
  const accounts = 'SELECT user, host /*M! , is_role */ FROM mysql.user';
  for (const [user = '', host = '', isRole] of await query(accounts)) {
    const account = isRole === 'Y' ? quoted(user) : `${quoted(user)}@${quoted(host)}`;
    const create =
      isRole === 'Y'
        ? [[`CREATE ROLE ${account}`]]
        : await query(`SHOW CREATE USER ${account}`).catch(skipIgnoredAccount);
    if (!create) continue;
    const grants = await query(
      `SHOW GRANTS FOR ${user === 'PUBLIC' && isRole === 'Y' ? user : account}`,
    );
    // The grants are sorted, because some servers list them in the order of a hash table.
    const statements = [...create.flat(), ...grants.flat().sort()];
    definitions.set(
      account,
      statements.map((sql) => `${sql.replace(PASSWORD, maskSecret)};`).join('\n'),
    );
  }
  return definitions;
}
