// The quickest other ways to put a Postgres database back, each on the same data.
import { createRequire } from 'node:module';
import { docker } from '../lab/daemon.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { fill, LOADING } from './datasets.mjs';
import { TESTCONTAINERS } from './prepare.mjs';
import { runSubject, subjectAt } from './subject.mjs';

export const PEERS = ['template restore', 'Testcontainers restore', 'Postgres 18 clone restore'];

/** As DSLR does it. `how` is more of CREATE DATABASE. */
export async function template(samples, subject, runs, name = 'template', how = '') {
  await subject.admin('CHECKPOINT');
  await samples.time(`${name} snapshot`, () =>
    subject.admin(`CREATE DATABASE saved TEMPLATE app ${how}`),
  );
  for (let round = 0; round < runs; round++) {
    await subject.wreck();
    await subject.admin('CHECKPOINT');
    const admin = await subject.connect({ database: 'postgres' });
    await samples.time(`${name} restore`, async () => {
      await admin.query('DROP DATABASE app WITH (FORCE)');
      await admin.query(`CREATE DATABASE app TEMPLATE saved ${how}`);
      await subject.expectSaved();
    });
    await admin.end();
  }
  await subject.admin('DROP DATABASE saved');
}

/** The real library, with its own container on the data directory `live`. */
export async function testcontainers(samples, live, runs) {
  process.env.TESTCONTAINERS_RYUK_DISABLED = 'true';
  const { PostgreSqlContainer } = createRequire(`${TESTCONTAINERS}/`)('@testcontainers/postgresql');
  const started = await new PostgreSqlContainer('postgres:15')
    .withUsername('postgres')
    .withPassword(PASSWORD)
    .withDatabase('app')
    .withBindMounts([{ source: live, target: '/var/lib/postgresql/data' }])
    .start();
  const subject = subjectAt(started.getPort());
  await samples.time('Testcontainers snapshot', () => started.snapshot());
  for (let round = 0; round < runs; round++) {
    await subject.wreck();
    await subject.admin('CHECKPOINT');
    await samples.time('Testcontainers restore', () =>
      started.restoreSnapshot().then(subject.expectSaved),
    );
  }
  await started.stop();
}

/** Postgres 18 cannot open the others' files, so its data is made anew. Rewind is timed on it too. */
export async function postgres18(samples, key, runs, { call, rest, forget }) {
  const run = (command) =>
    runSubject({ image: 'postgres:18', volume: 'data-18:/var/lib/postgresql', command });
  await fill(await run(LOADING), key);
  await docker('stop', '-t', '300', 'db');
  await docker('rm', 'db');
  const subject = await run(['-c', 'file_copy_method=clone']);
  await rest();
  await template(samples, subject, runs, 'Postgres 18 clone', 'STRATEGY FILE_COPY');
  await call('snapshot');
  for (let round = 0; round < runs; round++) {
    await rest();
    await subject.wreck();
    await samples.time('restore, Postgres 18', () => subject.restored(call('restore')));
  }
  await rest();
  await forget();
  await subject.container.remove({ force: true });
  await docker('volume', 'rm', 'data-18');
}
