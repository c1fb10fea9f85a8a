// node test/lab/launch.mjs test/launcher/bench.mjs: the whole command, through each launcher.
import assert from 'node:assert';
import { median, timed } from '../bench/measure.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { until } from '../../scripts/shell.mjs';
import { addUser } from '../lab/users.mjs';
import { makeCertificates } from '../lab/certificates.mjs';
import { output } from './support.mjs';

const ROUNDS = Number(process.argv[2] ?? 9);
const TARGET = 1.2;

const tls = await makeCertificates();
const dockerHost = await startDockerHost({ args: tls.daemonArguments });
const as =
  (user, env) =>
  (...args) =>
    output(user.rewind([...args, '--json'], { env }));
const ways = {
  sudo: as(await addUser('sudoer', { sudo: 'passwordless', groups: ['docker'] })),
  'container, socket': as(await addUser('member', { groups: ['docker'] })),
  'container, TLS': as(await addUser('outsider'), tls.env),
};
const idle = (rewind) =>
  until('the standby', async () => !(await rewind('helper', 'status')).backgroundJobs, {
    everyMs: 200,
  });

const db = await runPostgres('db', { bridge: true });
await db.query(`CREATE TABLE filler AS SELECT n, repeat('x', 900) FROM generate_series(1, 1e6) n`);
await db.query(`CREATE TABLE marker AS SELECT 'saved' AS state`);
const { snapshots } = await ways.sudo('snapshot', 'db', 'base');
await idle(ways.sudo);
const startMs = await timed(() => ways['container, socket']('list'));

// In turns, so that whatever else the machine does falls on all alike.
const samples = Object.fromEntries(Object.keys(ways).map((name) => [name, []]));
for (let round = 0; round < ROUNDS; round++) {
  for (const [name, rewind] of Object.entries(ways)) {
    await db.query(`UPDATE marker SET state = 'wrecked'`);
    let result;
    const command = await timed(async () => (result = await rewind('restore', 'db', 'base')));
    assert.deepEqual(await db.column('SELECT state FROM marker'), ['saved']);
    await idle(rewind);
    const list = await timed(() => rewind('list'));
    samples[name].push({ command, helper: result.elapsedMs, list });
  }
}

const middle = (name, key) => median(samples[name].map((sample) => sample[key]));
const ratio = (name, key) => middle(name, key) / middle('sudo', key);
const cell = (name, key) => `${middle(name, key).toFixed(0)} ms (${ratio(name, key).toFixed(2)} ×)`;
console.log(`Postgres, ${(snapshots[0].bytes / 1e9).toFixed(1)} GB, XFS; medians of ${ROUNDS}`);
console.log('| Launcher | `db-rewind restore` | Inside the helper | `db-rewind list` |');
for (const name of Object.keys(ways)) {
  const list = `${middle(name, 'list').toFixed(0)} ms`;
  console.log(`| ${name} | ${cell(name, 'command')} | ${cell(name, 'helper')} | ${list} |`);
}
console.log(`The first command, which starts the container: ${startMs.toFixed(0)} ms`);
const missed = Object.keys(ways).filter((name) => ratio(name, 'command') > TARGET);
console.log(missed.length > 0 ? `Over ${TARGET} ×: ${missed.join('; ')}` : `Within ${TARGET} ×`);
for (const rewind of Object.values(ways)) await rewind('helper', 'stop');
await dockerHost.stop();
process.exitCode = missed.length > 0 ? 1 : 0;
