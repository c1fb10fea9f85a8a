import type { WriteCounter } from '../capabilities/writes';
import { withMysql } from './client';

/** The statements that change data, schema or accounts. Those in stored programs count too. */
const WRITING =
  /^Com_(insert|update|delete|replace|load$|truncate|rename_|import|grant|revoke|set_password|(create|alter|drop)_(?!temporary))/;
/** MySQL 8 runs these statements itself at each start, to set up its data dictionary. */
const AT_START = ['Com_create_db', 'Com_create_table', 'Com_alter_db'];
/** A statement that waits for a lock has been counted, and has modified nothing yet. */
const OPEN_TRANSACTIONS = `SELECT 1 FROM information_schema.innodb_trx
  WHERE trx_mysql_thread_id <> 0 AND (trx_rows_modified > 0 OR trx_lock_structs > 0) LIMIT 1`;

export const writes: WriteCounter = {
  countsOwnStart: true,
  count: (database) =>
    withMysql(database, async (query) => {
      const counts = { writes: 0, mixed: 0 };
      for (const [name = '', value] of await query("SHOW GLOBAL STATUS LIKE 'Com%'"))
        if (WRITING.test(name))
          counts[AT_START.includes(name) ? 'mixed' : 'writes'] += Number(value);
      const open = await query(OPEN_TRANSACTIONS).catch(() => []);
      return { ...counts, isOpen: open.length > 0 };
    }),
};
