// The quickest other ways to put a Postgres database back. Each has a container and a copy of the
// data to itself, and takes turns with Rewind, so that a slow spell of the machine hits both.
import { createRequire } from 'node:module';
import { docker } from '../lab/daemon.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { run } from '../../scripts/shell.mjs';
import { fill, LOADING } from './datasets.mjs';
import { TESTCONTAINERS } from './prepare.mjs';
import { runSubject, subjectAt } from './subject.mjs';

export const PEERS = ['template', 'Testcontainers', 'Postgres 18 clone'];

const PGDATA = '/var/lib/postgresql/data';
const BESIDE = { name: 'peer', port: 5433 };

/** As DSLR does it. `how` is more of CREATE DATABASE. */
async function withTemplates(subject, how = '') {
  const admin = await subject.connect({ database: 'postgres' });
  return {
    subject,
    save: () => admin.query(`CREATE DATABASE saved TEMPLATE app ${how}`),
    async restore() {
      await admin.query('DROP DATABASE app WITH (FORCE)');
      await admin.query(`CREATE DATABASE app TEMPLATE saved ${how}`);
    },
    stop: () => subject.container.remove({ force: true }),
  };
}

/** Each starts on `folder`, which holds the data set, or for Postgres 18 is empty. */
const START = {
  template: async (folder) =>
    withTemplates(await runSubject({ ...BESIDE, volume: `${folder}:${PGDATA}` })),

  async Testcontainers(folder) {
    process.env.TESTCONTAINERS_RYUK_DISABLED = 'true';
    const load = createRequire(`${TESTCONTAINERS}/`);
    const library = load('@testcontainers/postgresql');
    const started = await new library.PostgreSqlContainer('postgres:15')
      .withUsername('postgres')
      .withPassword(PASSWORD)
      .withDatabase('app')
      .withBindMounts([{ source: folder, target: PGDATA }])
      // Its own health check runs four times a second, which would slow both sides.
      .withHealthCheck({ test: ['CMD', 'true'], interval: 3_600_000 })
      .withWaitStrategy(load('testcontainers').Wait.forLogMessage('ready to accept connections'))
      .start();
    return {
      subject: subjectAt(started.getPort()),
      save: () => started.snapshot(),
      restore: () => started.restoreSnapshot(),
      stop: () => started.stop(),
    };
  },

  async 'Postgres 18 clone'(folder, key) {
    const start = (command) =>
      runSubject({
        ...BESIDE,
        image: 'postgres:18',
        volume: `${folder}:/var/lib/postgresql`,
        command,
      });
    await fill(await start(LOADING), key);
    await docker('stop', '-t', '300', BESIDE.name);
    await docker('rm', BESIDE.name);
    return withTemplates(await start(['-c', 'file_copy_method=clone']), 'STRATEGY FILE_COPY');
  },
};

/** `restore(name)` times one of Rewind's under that name. `original` is a cleanly stopped copy. */
export async function benchPeers(samples, { key, original, runs, slowRuns, rest, restore }) {
  const folder = `${original}-peer`;
  for (const name of PEERS) {
    const clones = name === 'Postgres 18 clone';
    await (clones
      ? run('mkdir', [folder])
      : run('cp', ['-a', '--reflink=always', original, folder]));
    const peer = await START[name](folder, key);
    await rest();
    await samples.time(`${name} snapshot`, peer.save);
    for (let round = 0; round < (clones ? runs : slowRuns); round++) {
      await peer.subject.wreck();
      await peer.subject.admin('CHECKPOINT');
      await rest();
      await samples.time(`${name} restore`, () => peer.restore().then(peer.subject.expectSaved));
      await peer.subject.admin('CHECKPOINT');
      await rest();
      await restore(`restore, beside ${name}`);
    }
    await peer.stop();
    await run('rm', ['-r', folder]);
  }
}
