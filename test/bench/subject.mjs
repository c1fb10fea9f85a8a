// The container under measurement, driven through Docker's API so that no command's start-up counts.
import assert from 'node:assert';
import Dockerode from 'dockerode';
import { docker } from '../lab/daemon.mjs';
import { postgresAt } from '../lab/postgres.mjs';
import { until } from '../../scripts/shell.mjs';

export async function runSubject(network, live) {
  const networking = network === 'host' ? ['--network=host'] : ['-p', '127.0.0.1:5432:5432'];
  await docker(
    'run',
    '-d',
    '--name',
    'db',
    ...networking,
    '-v',
    'data:/var/lib/postgresql/data',
    'postgres:15',
  );
  const db = postgresAt(5432, { database: 'app' });
  const state = async () => (await db.column('SELECT state FROM marker'))[0];
  const subject = {
    ...db,
    live,
    container: new Dockerode({ socketPath: '/run/docker.sock' }).getContainer('db'),
    admin: (sql) => db.query(sql, { database: 'postgres' }),
    wreck: () => db.query("UPDATE marker SET state = 'wrecked'"),
    /** One try: a restore that needed a retry would be a wrong one. */
    expectSaved: async () => assert.equal(await state(), 'saved'),
    firstAnswer: () => until('Postgres', state, { everyMs: 4, limitMs: 600_000 }),
  };
  await subject.firstAnswer();
  return subject;
}
