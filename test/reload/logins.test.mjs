// Whoever connects while Postgres starts again in place waits, and is not turned away.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { runPostgres } from '../lab/postgres.mjs';
import { ask } from '../lab/rpc.mjs';
import { rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { startPgBouncer } from './pgbouncer.mjs';

useDockerHost();

/** Queries on a new connection every 10 ms. Gives the function that stops, and gives the errors. */
function keepQuerying(db) {
  const [errors, queries] = [[], []];
  let isStopping = false;
  const loop = (async () => {
    while (!isStopping) {
      queries.push(db.query('SELECT 1').catch(({ message }) => errors.push(message)));
      // As many as a small pool has.
      await Promise.all([sleep(10), queries.at(-5)]);
    }
  })();
  return async () => {
    isStopping = true;
    await loop;
    await Promise.all(queries);
    return errors;
  };
}

test.each([
  ['postgres:15', 'its own network', true],
  ['postgres:18', 'the host’s network', false],
])('%s on %s never refuses PgBouncer a login', async (image, _, bridge) => {
  const name = image.replace(':', '');
  const db = await runPostgres(name, { image, bridge, args: [] });
  await db.query('CREATE TABLE t AS SELECT 1 n');
  await rewindJson('snapshot', name, 'seeded');
  const pooled = await startPgBouncer(db.port);
  onTestFinished(pooled.stop);
  const stop = keepQuerying(pooled);
  onTestFinished(stop);
  for (let round = 0; round < 8; round++) {
    await db.query('UPDATE t SET n = 2');
    expect((await ask('restore', { container: name })).strategy).toBe('reload');
    expect(await pooled.column('TABLE t')).toEqual([1]);
  }
  // An unlogged table has a snapshot shut the server down in place too.
  await db.query('CREATE UNLOGGED TABLE u (n int)');
  expect((await ask('snapshot', { container: name })).mode).toBe('stop');
  expect(await pooled.column('TABLE t')).toEqual([1]);
  expect((await stop()).filter((message) => /login|recovery|starting/.test(message))).toEqual([]);
  expect(pooled.log()).not.toMatch(/login failed|recovery mode|starting up|login_retry/);
});
