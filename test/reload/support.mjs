import { expect } from 'vitest';
import { inspect } from '../lab/containers.mjs';
import { docker, NO_SECCOMP } from '../lab/daemon.mjs';
import { PASSWORD, postgresAt } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';

export const PGDATA = '/var/lib/postgresql/data';

/** All that a restart would change. */
export async function runOf(name) {
  const { State, NetworkSettings } = await inspect(name);
  const { Ports, SandboxKey } = NetworkSettings;
  return { pid: State.Pid, startedAt: State.StartedAt, Ports, SandboxKey };
}

export const hostPort = async (name, port = 5432) =>
  Number((await runOf(name)).Ports[`${port}/tcp`][0].HostPort);

/** On a port that Docker chooses, as Testcontainers publishes it. */
export async function runOnAnyPort(name, image, args = []) {
  const settings = ['-e', `POSTGRES_PASSWORD=${PASSWORD}`, '-p', '127.0.0.1::5432'];
  await docker('run', '-d', '--name', name, NO_SECCOMP, ...settings, ...args, image);
  const db = { name, ...postgresAt(await hostPort(name)) };
  await db.ready();
  return db;
}

/** Takes a snapshot, does `meanwhile`, and restores. No query is retried. Gives the result. */
export async function roundTrip(db, { meanwhile, flags = [] } = {}) {
  await db.query('CREATE TABLE IF NOT EXISTS t (n int); DELETE FROM t; INSERT INTO t VALUES (1)');
  await rewindJson('snapshot', db.name);
  await db.query('UPDATE t SET n = 2');
  await meanwhile?.();
  const before = await runOf(db.name);
  const result = await rewindJson('restore', db.name, ...flags);
  expect(await db.column('TABLE t')).toEqual([1]);
  expect((await runOf(db.name)).startedAt === before.startedAt).toBe(result.strategy === 'reload');
  return result;
}
