// MySQL's crash image is recovered before a restore needs it, and nothing else is done to the data.
import { describe, expect, test } from 'vitest';
import { hostFile, startedAt, withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sh } from '../../scripts/shell.mjs';

useDockerHost();
const IMAGE = 'mysql:8.4';

const isRecoveredAhead = async (name) => {
  await helperIdle();
  return (await rewindJson('inspect', name)).standby.settled;
};
const logOfThisStart = async (name) =>
  sh('docker logs --since "$2" "$1" 2>&1', name, await startedAt(name));

describe.skipIf(lacksImage(IMAGE))('recovery ahead', () => {
  test('keeps each commit and no open transaction, and spares the restore its recovery', async () => {
    const db = await runDatabase('mysql', 'plain', IMAGE);
    const [writer, open, prepared] = [await db.writer(), await db.connect(), await db.connect()];
    for (const each of [open, prepared]) each.on('error', () => {});
    for (const n of [1, 2, 3]) await writer.write(n);
    for (const sql of ['BEGIN', 'INSERT INTO log VALUES (4)']) await open.query(sql);
    for (const sql of [
      "XA START 'x'",
      'INSERT INTO log VALUES (5)',
      "XA END 'x'",
      "XA PREPARE 'x'",
    ])
      await prepared.query(sql);
    const identity = await db.query('SELECT @@server_uuid');
    await rewindJson('snapshot', db.name);
    expect(await isRecoveredAhead(db.name)).toBe(true);
    await writer.write(6);

    await rewindJson('restore', db.name);
    expect(await db.numbers()).toEqual([1, 2, 3]);
    await db.query("XA COMMIT 'x'");
    expect([await db.numbers(), await db.check()]).toEqual([[1, 2, 3, 5], 'ok']);
    expect(await db.query('SELECT @@server_uuid')).toEqual(identity);
    const log = await logOfThisStart(db.name);
    expect(log).toContain('ready for connections');
    expect(log).not.toContain('Starting XA crash recovery');
  });

  test('runs no event and no init file, and is left out where a saved setting would', async () => {
    const init = [
      'CREATE DATABASE IF NOT EXISTS own;',
      'CREATE TABLE IF NOT EXISTS own.starts (n serial);',
      'INSERT INTO own.starts VALUES ();',
    ];
    const db = await runDatabase('mysql', 'busy', IMAGE, {
      args: withFiles({ '/etc/init.sql': `${init.join('\n')}\n` }),
      command: ['--init-file=/etc/init.sql', '--event-scheduler=ON'],
    });
    // Only the server of a recovery has such a socket.
    await db.query(`CREATE EVENT tick ON SCHEDULE EVERY 1 SECOND
      DO INSERT INTO log SELECT 1 FROM DUAL WHERE @@socket LIKE '/tmp/%'`);
    await db.query('SET PERSIST max_connections = 200');
    const starts = async () => (await db.query('SELECT n FROM own.starts')).length;
    const before = await starts();
    await rewindJson('snapshot', db.name);
    expect(await isRecoveredAhead(db.name)).toBe(true);
    await rewindJson('restore', db.name);
    expect([await db.numbers(), await starts()]).toEqual([[], before + 1]);

    await db.query('SET PERSIST event_scheduler = ON');
    await rewindJson('snapshot', db.name);
    expect(await isRecoveredAhead(db.name)).toBe(false);
    await rewindJson('restore', db.name);
    expect(await logOfThisStart(db.name)).toContain('Starting XA crash recovery');
  });

  test('has a mounted option file, and is left out for one that only the container has', async () => {
    const options = '[mysqld]\nlog_bin=mine\n';
    const db = await runDatabase('mysql', 'configured', IMAGE, {
      args: withFiles({ '/etc/mysql/my.cnf': options }),
    });
    await rewindJson('snapshot', db.name);
    expect(await isRecoveredAhead(db.name)).toBe(true);
    await rewindJson('restore', db.name);
    // Each start begins a binary log: the first, the recovery's, and the restore's.
    expect((await db.query('SHOW BINARY LOGS')).at(-1).Log_name).toBe('mine.000003');

    await docker('cp', hostFile(options), `${db.name}:/etc/copied.cnf`);
    await db.query('INSERT INTO log VALUES (1)');
    await rewindJson('snapshot', db.name);
    expect(await isRecoveredAhead(db.name)).toBe(false);
    await db.wreck();
    await rewindJson('restore', db.name);
    expect(await db.numbers()).toEqual([1]);
  });
});
