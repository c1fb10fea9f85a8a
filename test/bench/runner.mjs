// A whole Vitest run, from the command to its exit: on forks, and on Testcontainers' snapshots.
import assert from 'node:assert';
import { makeProject } from '../api/project.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { run } from '../../scripts/shell.mjs';
import { loadVolume } from './datasets.mjs';
import { Samples } from './measure.mjs';
import { TESTCONTAINERS } from './prepare.mjs';
import { runSubject } from './subject.mjs';

const [FILES, TESTS_EACH] = [10, 20];

// Without isolation, or Testcontainers would need a new container for each file.
const config = (more) => `${more.imports ?? ''}
  export default { ${more.top ?? ''} test: { maxWorkers: 2, isolate: false, hookTimeout: 60_000, ${more.test ?? ''} } };`;

const TESTS = {
  'pool.mjs': `import pg from 'pg';
    export const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL }).on('error', () => {});`,
  ...Object.fromEntries(
    Array.from({ length: FILES }, (_, index) => [
      `${index}.test.mjs`,
      `import { expect, test } from 'vitest';
       import { pool } from './pool.mjs';
       for (let n = 0; n < ${TESTS_EACH}; n++) test('' + n, async () => {
         await pool.query("INSERT INTO t1 (v) VALUES ('new')");
         await pool.query('DELETE FROM t2 WHERE id = 1');
         expect((await pool.query('SELECT max(id) FROM t1')).rows).toEqual([{ max: 2501 }]);
       });`,
    ]),
  ),
};

/** Each worker has a container, on a copy of the data that is made beforehand. */
const withTestcontainers = (data) => `
  import { createRequire } from 'node:module';
  import { beforeEach } from 'vitest';
  async function start() {
    const load = createRequire('${TESTCONTAINERS}/');
    const started = await new (load('@testcontainers/postgresql').PostgreSqlContainer)('postgres:15')
      .withUsername('postgres').withPassword('${PASSWORD}').withDatabase('app')
      .withName('peer-' + process.env.VITEST_POOL_ID)
      .withBindMounts([{ source: '${data}-' + process.env.VITEST_POOL_ID, target: '/var/lib/postgresql/data' }])
      .withHealthCheck({ test: ['CMD', 'true'], interval: 3_600_000 })
      .withWaitStrategy(load('testcontainers').Wait.forLogMessage('ready to accept connections'))
      .start();
    await started.snapshot();
    return started;
  }
  const started = (globalThis.started ??= await start());
  process.env.DATABASE_URL = started.getConnectionUri();
  beforeEach(() => started.restoreSnapshot());`;

export async function benchRunner(dockerHost, { slowRuns }) {
  const { type, path } = dockerHost.filesystem;
  const samples = new Samples({ type, data: `${FILES * TESTS_EACH} tests` });
  const live = await loadVolume(dockerHost, '25mb', 'data');
  const parent = await runSubject();
  await rewindJson('snapshot', 'db', 'seeded');
  await parent.container.stop({ t: 60 });
  const projects = {
    'Vitest on forks': makeProject({
      ...TESTS,
      'vitest.config.mjs': config({
        imports: "import { rewind } from 'db-rewind/vitest';",
        top: "plugins: [rewind({ database: 'db', snapshot: 'seeded' })],",
      }),
    }),
    'Vitest on Testcontainers': makeProject({
      ...TESTS,
      'setup.mjs': withTestcontainers(`${path}/peer`),
      'vitest.config.mjs': config({ test: "setupFiles: './setup.mjs'" }),
    }),
  };
  for (let round = 0; round < slowRuns; round++) {
    const copies = [1, 2].map((worker) => `${path}/peer-${worker}`);
    for (const copy of copies) await run('cp', ['-a', '--reflink=auto', live, copy]);
    for (const [name, inProject] of Object.entries(projects)) {
      await helperIdle().then(() => run('sync', ['--file-system', path]));
      const { stdout, stderr } = await samples.time(name, () =>
        inProject(['node', 'node_modules/vitest/vitest.mjs', 'run'], {
          TESTCONTAINERS_RYUK_DISABLED: 'true',
        }),
      );
      assert.match(stdout, new RegExp(`Tests +${FILES * TESTS_EACH} passed`), stdout + stderr);
    }
    await run('docker', ['rm', '--force', 'peer-1', 'peer-2']);
    await run('rm', ['-r', ...copies]);
  }
  return [samples];
}
