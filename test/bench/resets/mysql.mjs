// The work of the reset benchmark on MySQL and MariaDB.
import assert from 'node:assert/strict';
import mysql from 'mysql2/promise';

const TABLES = Array.from({ length: 60 }, (_, index) => `t${index}`);
const ROWS = Array.from({ length: 100 }, (_, index) => `(${index + 1}, 'row ${index + 1}', 0)`);
const REFILL = TABLES.map((table) => `DELETE FROM ${table}; INSERT INTO ${table} VALUES ${ROWS}`);

export async function open(url) {
  const pool = mysql.createPool({ uri: url, multipleStatements: true });
  // One transaction and one round trip. TRUNCATE is far slower, and this leaves the next ids alone.
  const byHand = () => pool.query(`BEGIN; ${REFILL.join('; ')}; COMMIT`);
  return {
    async seed() {
      for (const table of TABLES)
        await pool.query(
          `CREATE TABLE ${table} (id int AUTO_INCREMENT PRIMARY KEY, name varchar(100), n int)`,
        );
      await byHand();
    },
    async seedLarge() {
      await pool.query(
        'CREATE TABLE large (id int AUTO_INCREMENT PRIMARY KEY, body varchar(1000))',
      );
      for (let part = 0; part < 100; part++)
        await pool.query("INSERT INTO large (body) SELECT repeat('x', 1000) FROM t0, t1");
    },
    async write() {
      await pool.query("INSERT INTO t0 (name, n) VALUES ('new', 1)");
      await pool.query('UPDATE t1 SET n = 1 WHERE id = 1');
      await pool.query('DELETE FROM t2 WHERE id = 1');
    },
    async read() {
      for (const table of TABLES.slice(0, 3))
        await pool.query(`SELECT * FROM ${table} WHERE id = 1`);
    },
    byHand,
    async check() {
      assert.deepEqual((await pool.query('SELECT n FROM t1 WHERE id = 1'))[0], [{ n: 0 }]);
    },
    end: () => pool.end(),
  };
}
