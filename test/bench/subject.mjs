// The container under measurement, driven through Docker's API so that no command's start-up counts.
import assert from 'node:assert';
import Dockerode from 'dockerode';
import { docker } from '../lab/daemon.mjs';
import { PASSWORD, postgresAt } from '../lab/postgres.mjs';
import { until } from '../../scripts/shell.mjs';

export const containerNamed = (name) =>
  new Dockerode({ socketPath: '/run/docker.sock' }).getContainer(name);

export function subjectAt(port) {
  const db = postgresAt(port, { database: 'app' });
  const state = async () => (await db.column('SELECT state FROM marker'))[0];
  /** One try: a restore that needed a retry would be a wrong one. */
  const expectSaved = async () => assert.equal(await state(), 'saved');
  return {
    ...db,
    admin: (sql) => db.query(sql, { database: 'postgres' }),
    wreck: () => db.query("UPDATE marker SET state = 'wrecked'"),
    expectSaved,
    /** Waits for one of Rewind's restores, and then for the first query. */
    async restored(restoring) {
      const result = await restoring;
      await expectSaved();
      assert.equal(result.strategy, 'reload', result.restartReason);
      return result;
    },
    firstAnswer: () => until('Postgres', state, { everyMs: 4, limitMs: 600_000 }),
  };
}

export async function runSubject(options = {}) {
  const { image = 'postgres:15', volume = 'data:/var/lib/postgresql/data', command = [] } = options;
  const { name = 'db', port = 5432 } = options;
  await docker(
    ...['run', '-d', '--name', name, '-p', `127.0.0.1:${port}:5432`, '-v', volume],
    ...['-e', `POSTGRES_PASSWORD=${PASSWORD}`, '-e', 'POSTGRES_DB=app', image, ...command],
  );
  const subject = { ...subjectAt(port), name, container: containerNamed(name) };
  await subject.ready();
  return subject;
}
