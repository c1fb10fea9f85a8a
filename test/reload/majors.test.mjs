// The reload on each major that it is used on. This file runs through both launchers.
import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { openDatabase, startWriting, upTo } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { pidOfChild } from '../lab/postgres.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { connectHelper, containedSocket, HELPER } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sh, until } from '../../scripts/shell.mjs';
import { runOf, runOnAnyPort } from './support.mjs';

const dockerHost = useDockerHost();
const IS_CONTAINED = process.env.REWIND_LAUNCHER === 'container';

// Its leader waits for its workers, which only a running postmaster can tell it have gone.
const PARALLEL_QUERY = `SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
  SET min_parallel_table_scan_size = 0; SELECT count(pg_sleep(60)) FROM wide`;

async function startParallelQuery(db) {
  const ended = db.query(PARALLEL_QUERY).catch(({ code }) => code);
  const workers = "SELECT 1 FROM pg_stat_activity WHERE backend_type = 'parallel worker'";
  await until('its workers', async () => (await db.column(workers)).length > 0);
  return { ended };
}

describe.each([14, 15, 16, 17, 18])('PostgreSQL %i', (major) => {
  const image = `postgres:${major}`;

  test.skipIf(lacksImage(image))('is restored and undone in place, with every write', async () => {
    const name = `pg${major}`;
    const db = await runOnAnyPort(name, image, ['--rm']);
    const log = await openDatabase('postgres', db.port, name);
    const run = await runOf(name);
    await db.query(`CREATE TABLE wide AS SELECT generate_series(1, 10000) AS n;
      CREATE UNLOGGED TABLE scratch AS SELECT 'saved' AS state`);
    expect(await rewindJson('snapshot', name, 'base')).toMatchObject({
      mode: 'stop',
      stopReason: expect.stringContaining('in place because it has unlogged tables'),
      touched: [{ name, action: 'reloaded' }],
      warnings: [],
    });
    expect(
      await db.column("UPDATE scratch SET state = state || ', changed' RETURNING state"),
    ).toEqual(['saved, changed']);
    await helperIdle();

    const { ended } = await startParallelQuery(db);
    const open = await db.connect();
    await open.query('BEGIN; DELETE FROM wide WHERE n = 1');
    const writing = await startWriting(log);
    const restored = await rewindJson('restore', name);
    expect(await db.column('TABLE scratch')).toEqual(['saved']);
    expect(await log.numbers()).toEqual([]);
    expect(restored).toMatchObject({
      strategy: 'reload',
      restarted: true,
      readiness: 'answered',
      touched: [{ name, action: 'reloaded' }],
      warnings: [],
    });
    expect(restored).not.toHaveProperty('restartReason');
    expect(await ended).toBe('57P01');
    await writing.stop();

    expect((await rewindJson('undo', name)).strategy).toBe('reload');
    const numbers = await log.numbers();
    expect(numbers.length).toBeGreaterThanOrEqual(writing.acknowledged);
    expect(numbers).toEqual(upTo(numbers.length));
    expect(await db.column('TABLE scratch')).toEqual(['saved, changed']);
    expect(await db.column('SELECT count(*)::int FROM wide')).toEqual([10_000]);
    expect(await log.check()).toBe('ok');
    expect(await sh('docker logs "$1" 2>&1', name)).not.toMatch(/automatic recovery|PANIC/);

    // A crash image, which the server recovers from in place as it would on a start.
    await db.query('DROP TABLE scratch');
    process.env.REWIND_STANDBY = 'off';
    expect((await rewindJson('snapshot', name, 'frozen')).mode).toBe('freeze');
    await log.wreck();
    expect((await rewindJson('restore', name)).strategy).toBe('reload');
    delete process.env.REWIND_STANDBY;
    expect(await log.numbers()).toEqual(numbers);
    const helpers = "SELECT backend_type FROM pg_stat_activity WHERE backend_type LIKE '%launcher'";
    await expect.poll(async () => (await db.column(helpers)).length).toBe(2);
    expect(await runOf(name)).toEqual(run);
  });
});

test('a helper that is killed with the server suspended leaves it serving', async () => {
  const db = await runOnAnyPort('orphan', 'postgres:15', ['--rm']);
  await db.query("CREATE TABLE t AS SELECT 'saved' AS state");
  await rewindJson('snapshot', 'orphan');
  await db.query("CREATE UNLOGGED TABLE scratch AS SELECT 'live' AS state");
  await helperIdle();
  const run = await runOf('orphan');

  // With its checkpointer held, the reload gets as far as the shutdown checkpoint and no further.
  const table = () => docker('top', 'orphan', '-o', 'pid,stat,args');
  const checkpointer = await pidOfChild('orphan', 'checkpointer');
  process.kill(checkpointer, 'SIGSTOP');
  const helper = await connectHelper(IS_CONTAINED ? await containedSocket() : undefined);
  const { pid } = await helper.call('status');
  const restoring = helper.call('restore', { container: 'orphan' }).catch(() => 'died');
  await until('the workers to exit', async () => !(await table()).includes('walwriter'));
  if (IS_CONTAINED) await docker('kill', HELPER);
  else process.kill(pid, 'SIGKILL');
  process.kill(checkpointer, 'SIGCONT');
  expect(await restoring).toBe('died');

  await until('recovery', () => readdirSync(`${dockerHost.store}/journal`).length === 0);
  expect(await db.column('TABLE scratch')).toEqual(['live']);
  expect(await runOf('orphan')).toEqual(run);
  await expect.poll(() => docker('ps', '-aq', '-f', 'label=rewind.internal')).toBe('');
});
