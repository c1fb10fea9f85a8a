// What each undo point is found to hold, on real servers and by each way of asking for a restore.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, statfsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { run, sh, until } from '../../scripts/shell.mjs';
import { makeProject } from '../api/project.mjs';
import { backdate } from '../editor/support/storefront.mjs';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD, runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewind, rewindJson } from '../lab/product.mjs';
import { ask, connectHelper } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { write } from '../servers/support.mjs';

const points = async (container) =>
  (await ask('list', { container, all: true })).filter(({ kind }) => kind === 'undo');
const worths = async (container) => (await points(container)).map(({ holds }) => holds);
const restore = (container, more) => ask('restore', { container, name: 'seeded', ...more });
const replaced = async (...args) => (await restore(...args)).undoPoints[0].holds;

describe('on XFS', () => {
  const dockerHost = useDockerHost();

  describe.each([
    ['postgres', 'postgres:18'],
    ['mysql', 'mariadb:10.11'],
    ['mongodb', 'mongo:5.0'],
    ['redis', 'redis:7.0'],
  ])('%s', (kind, image) => {
    test.skipIf(lacksImage(image))(
      'tells a person’s writes from the tests’ and from none',
      async () => {
        const db = await runDatabase(kind, kind, image);
        await write(db, 1);
        await rewindJson('snapshot', kind, 'seeded');
        expect(await replaced(kind)).toBe('copy');
        await write(db, 2);
        const [mine] = (await restore(kind)).undoPoints;
        await db.numbers();
        const tests = async (testRun) => {
          const holds = await replaced(kind, { testRun });
          const helper = await connectHelper();
          await helper.call('beginTests', { testRun });
          await write(db, 3);
          await helper.call('endTests', { testRun }).finally(helper.close);
          return holds;
        };
        expect(await tests(`${kind} 1`)).toBe('copy');
        // The server's own upkeep is nobody's work.
        if (kind === 'postgres') await db.query('VACUUM ANALYZE');
        expect(await tests(`${kind} 2`)).toBe('tests');
        await write(db, 4);
        expect(await replaced(kind)).toBe('work');

        expect(await worths(kind)).toEqual(['work', 'tests', 'work']);
        await ask('restore', { container: kind, name: mine.id });
        expect(await db.numbers()).toEqual([1, 2]);
        expect(await replaced(kind)).toBe('copy');
      },
    );
  });

  test('a write that Postgres does not log, or that is beside its data, is never taken for none', async () => {
    const db = await runPostgres('hidden', {
      args: ['-v', '/var/lib/postgresql/data', '-v', '/uploads', '-l', 'rewind.mounts=/uploads'],
    });
    await db.query('CREATE TABLE t AS SELECT 1 n; CREATE UNLOGGED TABLE u (n int)');
    await rewindJson('snapshot', 'hidden', 'seeded');
    expect(await replaced('hidden')).toBe('copy');
    await db.query('BEGIN; SELECT FROM t FOR UPDATE; INSERT INTO u VALUES (1); COMMIT');
    expect(await replaced('hidden')).toBe('work');
    await db.query("ALTER SYSTEM SET work_mem = '9MB'");
    expect(await replaced('hidden')).toBe('work');
    await docker('exec', 'hidden', 'touch', '/uploads/logo');
    expect(await replaced('hidden')).toBe('work');

    await db.query('INSERT INTO u VALUES (2)');
    await rewindJson('snapshot', 'hidden', 'lacking', '--mode', 'freeze');
    expect(await replaced('hidden')).toBe('work');
  });

  test('nor is a new database in the same folder', async () => {
    const db = await runPostgres('anew');
    await db.query('CREATE TABLE t AS SELECT generate_series(1, 10000)');
    await rewindJson('snapshot', 'anew', 'seeded');
    await docker('stop', 'anew');
    const [{ hostPath }] = (await rewindJson('inspect', 'anew')).mounts;
    await sh('rm -r "$1"/*', hostPath);
    await docker('start', 'anew');
    await db.ready();
    await db.query('CREATE TABLE mine AS SELECT 1');
    expect(await replaced('anew')).toBe('work');
  });

  test.for([
    [
      'redis',
      'redis:7.0',
      async (db) => [await db.query('SET', 'a', 1), await db.query('CONFIG', 'RESETSTAT')],
    ],
    [
      'mongodb',
      'mongo:5.0',
      (db) => db.query(({ client }) => client.db('admin').collection('mine').insertOne({})),
    ],
  ])('nor is one that %s’s usual counts lack', async ([kind, image, hide], { skip }) => {
    skip(lacksImage(image));
    const db = await runDatabase(kind, `${kind}-uncounted`, image);
    await rewindJson('snapshot', db.name, 'seeded');
    await hide(db);
    expect(await replaced(db.name)).toBe('work');
  });

  test('data that an undo brought back, or whose snapshot is gone, is the only copy', async () => {
    const box = await runFiles('only');
    await box.write('seed');
    await rewindJson('snapshot', 'only', 'seeded');
    await box.write('mine');
    await restore('only');
    await ask('undo', { container: 'only' });
    expect(await replaced('only')).toBe('work');
    await box.write('saved');
    await rewindJson('snapshot', 'only', 'other');
    await rewindJson('delete', 'only', 'other');
    expect(await replaced('only')).toBe('work');
  });

  describe.each([
    ['run', ['npx', 'db-rewind', 'run', 'db', 'seeded', '--', 'node', 'write.mjs']],
    ['a pretest script', ['npm', 'test']],
    ['the API', ['node', 'api.mjs']],
  ])('through %s', (_, command) => {
    test('what was written by hand, before or between the runs, outlives them', async () => {
      const db = await runPostgres('db');
      await db.query('CREATE TABLE t (n int)');
      await rewindJson('snapshot', 'db', 'seeded');
      const project = makeProject({
        'package.json': JSON.stringify({
          scripts: { pretest: 'db-rewind restore db seeded', test: 'node write.mjs' },
        }),
        'write.mjs': `import pg from 'pg';
          const client = new pg.Client('postgres://postgres:${PASSWORD}@127.0.0.1:${db.port}');
          await client.connect(); await client.query('INSERT INTO t VALUES (0)'); await client.end();`,
        'api.mjs': `import { restore } from 'db-rewind';
          for (const n of [1, 2]) { await restore('db', 'seeded'); await import('./write.mjs?' + n); }`,
      });
      const key = createHash('sha256').update('db').digest('hex').slice(0, 16);
      const marks = `${dockerHost.store}/recent/${key}.writes`;
      const ends = () => existsSync(marks) && /tests of \d+/.exec(readFileSync(marks, 'utf8'))?.[0];
      const runTests = async (times) => {
        for (let count = 0; count < times; count++) {
          const before = ends();
          expect(await project(command)).toMatchObject({ code: 0 });
          await until('the end of the run to be noted', () => ends() && ends() !== before);
        }
      };
      await db.query('INSERT INTO t VALUES (1)');
      await runTests(2);
      await db.query('INSERT INTO t VALUES (2)');
      await runTests(4);

      const all = await points('db');
      expect(all.map(({ holds }) => holds)).toEqual(['tests', 'tests', 'tests', 'work', 'work']);
      expect(all.map(({ beforeTests }) => beforeTests).filter(Boolean)).toHaveLength(2);
      await ask('restore', { container: 'db', name: all[3].id });
      expect(await db.column('TABLE t')).toEqual([0, 2]);
      await ask('restore', { container: 'db', name: all[4].id });
      expect(await db.column('TABLE t')).toEqual([1]);
      await docker('rm', '-f', 'db');
      await docker('volume', 'rm', 'db-data');
      await rewindJson('prune', 'db', '--keep', '0');
    });
  });

  test.for([
    [
      'run',
      ['npx', 'db-rewind', 'run', 'aged-run', 'seeded', '--preserve', '--', 'node', 'wait.mjs'],
    ],
    ['preserve', ['node', 'preserve.mjs']],
    ['undo', ['node', 'undo.mjs']],
  ])('going back after tests names the work that it deletes: %s', async ([way, command]) => {
    const name = `aged-${way}`;
    const box = await runFiles(name);
    await rewindJson('snapshot', name, 'seeded');
    for (const work of ['first', 'second', 'third']) {
      await box.write(work);
      await restore(name);
    }
    const oldest = (await points(name)).at(-1);
    const project = makeProject({
      'wait.mjs': `import { existsSync, writeFileSync } from 'node:fs';
        writeFileSync('started', '');
        while (!existsSync('go')) await new Promise((resolve) => setTimeout(resolve, 20));`,
      'undo.mjs': `import { undo } from 'db-rewind';
        await import('./wait.mjs'); await undo('${name}');`,
      'preserve.mjs': `import { preserve } from 'db-rewind';
        const putBack = await preserve('${name}'); await import('./wait.mjs'); await putBack();`,
    });
    const running = project(command);
    await until('the tests to start', () => existsSync(`${project.folder}/started`));
    backdate(dockerHost, oldest.name, 8 * 24 * 60);
    project.write('go', '');
    expect(await running).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`Warning: This restore deletes "${oldest.name}"`),
    });
  });

  test('what tests left is kept if nobody saw them end', async () => {
    const box = await runFiles('unseen');
    await rewindJson('snapshot', 'unseen', 'seeded');
    for (let count = 0; count < 6; count++) {
      await restore('unseen', { testRun: `unseen ${count}` });
      await box.write('a test’s, or a person’s');
    }
    expect(await worths('unseen')).toEqual(Array(5).fill('unknown'));
  });
});

describe('on a small ext4', () => {
  const dockerHost = useDockerHost({ type: 'ext4', size: '1G' });

  test('work stays while there is room, goes last, and is named when it does', async () => {
    const box = await runFiles('big');
    await run('dd', [
      'if=/dev/urandom',
      `of=${await box.inside('/data/ballast')}`,
      'bs=1M',
      'count=60',
    ]);
    await rewindJson('snapshot', 'big', 'seeded');
    for (const work of ['first', 'second', 'third']) {
      await box.write(work);
      expect((await restore('big')).warnings).toEqual([]);
    }
    for (let count = 0; count < 4; count++) {
      const script = `echo test >/proc/$(docker inspect -f '{{.State.Pid}}' big)/root/data/value`;
      const { code, stderr } = await rewind(['run', 'big', 'seeded', '--', 'sh', '-c', script]);
      expect([code, stderr]).toEqual([0, expect.not.stringContaining('Warning')]);
    }
    // Together they are well above a tenth of the disk.
    expect(await worths('big')).toEqual(['tests', 'tests', 'tests', 'work', 'work', 'work']);
    const [, , , , , oldest] = await points('big');

    const leave = async (megabytes) => {
      await helperIdle();
      const { bavail, bsize } = statfsSync(dockerHost.dataRoot);
      const file = `${dockerHost.filesystem.path}/filler ${megabytes}`;
      await run('fallocate', ['-l', String(bavail * bsize - megabytes * 1e6), file]);
    };
    await leave(200);
    expect((await restore('big', { standby: false })).warnings).toEqual([]);
    expect(await worths('big')).toEqual(['tests', 'work', 'work', 'work']);
    await leave(205);
    const { warnings, losses } = await restore('big');
    expect(warnings).toEqual([expect.stringMatching(`"${oldest.name}".*disk is nearly full`)]);
    expect(losses).toEqual(warnings);
    expect(await worths('big')).toEqual(['copy', 'work', 'work']);
  });
});
