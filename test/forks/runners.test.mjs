// The plugins, under the real Vitest and Jest.
import { readFileSync } from 'node:fs';
import { afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { makeProject } from '../api/project.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { CLI, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { ROOT, run } from '../../scripts/shell.mjs';
import { column, MIGRATE, remains, seededPostgres } from './support.mjs';

const dockerHost = useDockerHost({}, { keepContainers: true });
let parent;

beforeAll(async () => {
  parent = await seededPostgres('db');
});
afterEach(async () => {
  await expect.poll(() => remains(dockerHost)).toEqual([]);
  expect(await parent.column('TABLE t')).toEqual([0]);
});

const RUNNERS = {
  Vitest: {
    config: (options, more) => ({
      'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest';
        export default { plugins: [rewind(${options})], test: { globals: true, ...${more} } };`,
    }),
    once: ['vitest', 'run', '--maxWorkers=2'],
    watch: ['vitest', '--watch'],
  },
  Jest: {
    config: (options, more) => ({
      'jest.config.js': `module.exports = require('db-rewind/jest').rewind(${options}, ${more});`,
    }),
    once: ['jest', '--no-cache', '--maxWorkers=2'],
    watch: ['jest', '--watchAll', '--watchman=false'],
  },
};

// The pool is made as the module loads, and has no error listener.
const APP = `
  const pool = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true });
  exports.add = async () => (await pool.query('UPDATE t SET n = n + 1 RETURNING n')).rows[0].n;
  exports.alter = async () => void (await pool.query('ALTER TABLE t ADD extra int'));
  exports.note = (text) => require('fs').appendFileSync('notes', text + '\\n');`;
const testsThatSee = (...numbers) => `
  const { add, note } = require('./app.js');
  ${JSON.stringify(numbers)}.forEach((n, index) => test('sees ' + index, async () => {
    expect(await add()).toBe(n);
    note(process.env.DATABASE_URL);
  }));`;

function projectFor(runner, options, files, more = {}) {
  const settings = { database: 'db', snapshot: 'seeded', ...options };
  const inProject = makeProject({
    ...runner.config(JSON.stringify(settings), JSON.stringify(more)),
    ...{ 'package.json': '{}', 'app.js': APP, notes: '', ...files },
  });
  const start = async ([name, ...args], spawning) => {
    // As a developer has it, so that a test which misses its fork shows in the parent.
    const env = {
      DATABASE_URL: `postgresql://postgres:${PASSWORD}@127.0.0.1:${parent.port}`,
      CI: '',
    };
    const program = ['node', `node_modules/.bin/${name}`, ...args];
    const { code, stdout, stderr } = await inProject(program, env, spawning);
    return { code, output: stdout + stderr };
  };
  return Object.assign(inProject, {
    once: (spawning) => start(runner.once, spawning),
    /** Gives a function that gives all that it has printed. */
    watch() {
      let [child, output] = [undefined, ''];
      const onSpawn = (spawned) => {
        child = spawned;
        for (const stream of [child.stdout, child.stderr])
          stream.on('data', (text) => (output += text));
      };
      const ended = start(runner.watch, { onSpawn, stdio: 'pipe' });
      const stop = async () => {
        child.kill('SIGKILL');
        await ended;
      };
      onTestFinished(stop);
      return { stop, output: () => output };
    },
    notes: () => readFileSync(`${inProject.folder}/notes`, 'utf8').split('\n').filter(Boolean),
  });
}

const passed = (count) => ({ code: 0, output: expect.stringMatching(`Tests:? +${count} passed`) });

describe.each(Object.entries(RUNNERS))('%s', (name, runner) => {
  test('each worker has a fork, which is reset before each test', async () => {
    // Neither of these ends before the other has begun.
    const meet = (own, other) => `${testsThatSee(2, 2)}
      test('meets', async () => {
        require('fs').writeFileSync('${own}', '');
        while (!require('fs').existsSync('${other}')) await add();
      }, 60000);`;
    const inChild = `test('a child process that is waited for', async () => {
      await require('./app.js').add();
      const args = ['-e', "require('./app.js').add().then((n) => console.log(String(n)))"];
      expect(String(require('child_process').execFileSync('node', args))).toBe('3\\n');
    }, 60000);`;
    const project = projectFor(
      runner,
      {},
      { 'a.test.js': meet('a', 'b'), 'b.test.js': meet('b', 'a'), 'c.test.js': inChild },
    );
    expect(await project.once()).toMatchObject(passed(7));
    expect(new Set(project.notes()).size).toBe(2);
  });

  test('says once, and why, if resets take the slow way', async () => {
    const altering = `for (const n of [1, 2, 3]) test('alters ' + n, () => require('./app.js').alter());`;
    const slow = await projectFor(
      runner,
      {},
      { 'a.test.js': altering, 'b.test.js': altering },
    ).once();
    expect(slow).toMatchObject(passed(6));
    expect(slow.output.match(/^Rewind: .*/gm)).toEqual([
      expect.stringMatching(/fork of db was reset the slow way, because its schema/),
    ]);
    const quick = await projectFor(runner, {}, { 'a.test.js': testsThatSee(2, 2, 2) }).once();
    expect(quick).toMatchObject(passed(3));
    expect(quick.output).not.toContain('Rewind:');
  });

  test('or before each file', async () => {
    const files = Object.fromEntries(
      ['a', 'b', 'c'].map((each) => [`${each}.test.js`, testsThatSee(2, 3)]),
    );
    expect(await projectFor(runner, { reset: 'file' }, files).once()).toMatchObject(passed(6));
  });

  test('a failed test’s data is kept, and the command that is printed opens it', async () => {
    const project = projectFor(
      runner,
      { keepFailed: true },
      { [`${name}.test.js`]: testsThatSee(2, 99, 2) },
    );
    const { code, output } = await project.once();
    const commands = [...output.matchAll(/To open it: npx db-rewind (.*)/g)];
    expect([code, commands.length], output).toEqual([1, 1]);
    const url = await run('node', [CLI, ...commands[0][1].split(' ')]);
    expect(await column(url, 'TABLE t')).toEqual([2]);
    const [fork] = await rewindJson('fork', 'list');
    expect(fork.snapshot.name).toBe(`failed: ${name}.test.js > sees 1`);
    await rewindJson('fork', 'delete', fork.id);
    expect((await rewindJson('fork', 'create', 'db')).snapshot.name).not.toMatch(/^failed/);
    await rewindJson('fork', 'delete', 'db-fork-1');
  });

  test('watch mode keeps its fork, follows the migrations, and leaves nothing when killed', async () => {
    const recipe = { snapshot: name, inputs: 'migrations', command: 'node migrate.mjs' };
    const project = projectFor(
      runner,
      recipe,
      {
        'migrate.mjs': MIGRATE,
        'migrations/1.sql': 'CREATE TABLE t AS SELECT 10 AS n',
        'a.test.js': `test('notes', async () => console.log('saw', String(await require('./app.js').add()), process.env.DATABASE_URL));`,
      },
      name === 'Jest' ? { watchPathIgnorePatterns: ['/runs$'] } : {},
    );
    const { output, stop } = project.watch();
    const sightings = () => output().match(/saw \S+ postgres\S+/g) ?? [];
    const ran = (count) =>
      expect.poll(() => output().match(/Tests:? +1 passed/g)?.length ?? output()).toBe(count);
    await ran(1);
    const edit = () =>
      project.write('a.test.js', readFileSync(`${project.folder}/a.test.js`) + '\n');
    edit();
    await ran(2);
    expect(sightings()).toEqual([expect.stringMatching(/^saw 11 /), sightings()[0]]);
    project.write('migrations/1.sql', 'CREATE TABLE t AS SELECT 20 AS n');
    // Jest watches only modules.
    if (name === 'Jest') edit();
    await ran(3);
    expect(sightings()[2]).toMatch(/^saw 21 /);
    await stop();
  });

  test('no test or hook runs after a set-up file has pointed the variable at another server', async () => {
    const files = {
      'dotenv.js': "process.env.DATABASE_URL = 'postgresql://127.0.0.1:1/staging';",
      'a.test.js': `${testsThatSee(1)} afterAll(() => note('cleaned up'));`,
    };
    const project = projectFor(runner, {}, files, { setupFiles: ['./dotenv.js'] });
    const { code, output } = await project.once();
    expect([code, output]).toEqual([1, expect.stringContaining('no longer leads to this worker')]);
    expect(project.notes()).toEqual([]);
  });

  test('no test runs if there is no fork, and the cause is named', async () => {
    const project = projectFor(runner, { snapshot: 'absent' }, { 'a.test.js': testsThatSee(1) });
    expect(await project.once()).toMatchObject({
      code: 1,
      output: expect.stringMatching(/Rewind: .*"absent"/),
    });
  });
});

describe('Vitest', () => {
  test.each([{ isolate: false }, { pool: 'threads' }])('with %j', async (more) => {
    const files = Object.fromEntries(
      ['a', 'b', 'c'].map((each) => [`${each}.test.js`, testsThatSee(2, 2)]),
    );
    expect(await projectFor(RUNNERS.Vitest, {}, files, more).once()).toMatchObject(passed(6));
  });

  test('automatic fixtures and aroundEach come after the reset', async () => {
    const files = {
      'a.test.js': `const { add } = require('./app.js');
        const withRow = test.extend({ row: [async ({}, use) => use(await add()), { auto: true }] });
        aroundEach((runTest) => add().then(runTest));
        withRow.for([1, 2])('%i', async () => expect(await add()).toBe(4));`,
    };
    expect(await projectFor(RUNNERS.Vitest, {}, files).once()).toMatchObject(passed(2));
  });

  test('projects share forks, and one that lacks the plugin gets another, and not the parent', async () => {
    const project = (name, more) => ({
      ...more,
      test: { name, globals: true, include: [`${name}.test.js`] },
    });
    const projects = [
      project('a', { extends: true }),
      project('b', { extends: true }),
      project('c'),
    ];
    const { once, notes } = projectFor(
      { ...RUNNERS.Vitest, once: ['vitest', 'run', '--maxWorkers=1'] },
      {},
      Object.fromEntries(['a', 'b', 'c'].map((name) => [`${name}.test.js`, testsThatSee(2)])),
      { projects },
    );
    expect(await once()).toMatchObject(passed(3));
    expect([notes().length, new Set(notes()).size]).toEqual([3, 2]);
  });

  test('an editor’s way to start it gets forks, and Vite alone is left as it is', async () => {
    const inProject = projectFor(
      RUNNERS.Vitest,
      {},
      {
        'a.test.js': testsThatSee(2, 2),
        'editor.mjs': `await (await import('${ROOT}/node_modules/vite/dist/node/index.js')).resolveConfig({ configFile: 'vitest.config.mjs' }, 'serve');
        console.log('Vite has', process.env.DATABASE_URL);
        const vitest = await (await import('vitest/node')).createVitest('test', { watch: false });
        await vitest.start();
        await vitest.close();`,
      },
    );
    const { stdout } = await inProject(['node', 'editor.mjs'], { DATABASE_URL: 'mine' });
    expect(stdout).toMatch(/Vite has mine.*Tests +2 passed/s);
  });

  test('two worktrees that build one snapshot differently each get their own data', async () => {
    const recipe = { snapshot: 'contested', inputs: 'migrations', command: 'node migrate.mjs' };
    const worktrees = [10, 20].map((n) =>
      projectFor(RUNNERS.Vitest, recipe, {
        'migrate.mjs': MIGRATE,
        'migrations/1.sql': `CREATE TABLE t AS SELECT ${n} AS n`,
        ...Object.fromEntries(
          ['a', 'b', 'c'].map((each) => [`${each}.test.js`, testsThatSee(n + 1)]),
        ),
      }),
    );
    expect(await Promise.all(worktrees.map(({ once }) => once()))).toMatchObject([
      passed(3),
      passed(3),
    ]);
  });

  test('an unlogged table that a hook filled is there for each test, and for each try of one', async () => {
    const files = {
      'a.test.js': `const pool = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true });
        beforeAll(() => pool.query('CREATE UNLOGGED TABLE u AS SELECT 1'));
        test.for([1, 2])('%i', { repeats: 1 }, async () => expect((await pool.query('DELETE FROM u')).rowCount).toBe(1));`,
    };
    expect(await projectFor(RUNNERS.Vitest, {}, files).once()).toMatchObject(passed(2));
  });

  test('watch mode says after each run what escaped, and saves what was written since the last', async () => {
    const escape =
      "require('child_process').execSync('docker exec db psql -U postgres -c \"UPDATE t SET n = n + 1\"')";
    const files = { 'a.test.js': `test('escapes', () => void ${escape}, 60000);` };
    const project = projectFor(RUNNERS.Vitest, {}, files);
    const { output, stop } = project.watch();
    const ways = () =>
      [...output().matchAll(/before it: npx db-rewind (.*)/g)].map(([, words]) => words.split(' '));
    await expect.poll(() => ways().length).toBe(1);
    await parent.query('UPDATE t SET n = 50');
    project.write('a.test.js', `${files['a.test.js']}\n`);
    await expect.poll(() => ways().length).toBe(2);
    await stop();
    await rewindJson(...ways()[1]);
    expect(await parent.column('TABLE t')).toEqual([50]);
    await rewindJson(...ways()[0]);
  });

  test('concurrent tests are refused', async () => {
    const project = projectFor(
      RUNNERS.Vitest,
      {},
      { 'a.test.js': "test.concurrent('one', () => {});" },
    );
    expect(await project.once()).toMatchObject({
      code: 1,
      output: expect.stringContaining('Run them in turn'),
    });
  });
});

test('Jest’s projects each take the plugin, and the configuration around them does not', async () => {
  const files = { 'a.test.js': testsThatSee(2, 2) };
  const inProject = projectFor(RUNNERS.Jest, {}, files, { projects: [{}] });
  expect((await inProject.once()).output).toContain('Call rewind() on each project');
  const project = "require('db-rewind/jest').rewind({ database: 'db', snapshot: 'seeded' })";
  inProject.write('jest.config.js', `module.exports = { projects: [${project}] };`);
  expect(await inProject.once()).toMatchObject(passed(2));
});

test.each([
  [
    'Vitest',
    'vitest.config.mjs',
    (one, other) => `import { rewind } from 'db-rewind/vitest';
    export default { plugins: [rewind(${one}), rewind(${other})], test: { globals: true } };`,
  ],
  [
    'Jest',
    'jest.config.js',
    (one, other) => `const { rewind } = require('db-rewind/jest');
    module.exports = rewind(${one}, rewind(${other}));`,
  ],
])('%s takes the plugin twice, for two databases', async (name, file, configOf) => {
  const inProject = projectFor(
    RUNNERS[name],
    {},
    {
      'a.test.js': `const other = new (require('pg').Pool)({ connectionString: process.env.OTHER_URL, allowExitOnIdle: true });
      beforeEach(async () => expect((await other.query('DELETE FROM t')).rowCount).toBe(1));
      ${testsThatSee(2, 2)}`,
    },
  );
  const options = (env) => JSON.stringify({ database: 'db', snapshot: 'seeded', env });
  inProject.write(file, configOf(options('DATABASE_URL'), options('OTHER_URL')));
  expect(await inProject.once()).toMatchObject(passed(2));
});

test('one database’s command does not get the developer’s own URL for the other', async () => {
  const recipe = {
    snapshot: 'first',
    env: 'FIRST_URL',
    inputs: 'app.js',
    command: 'echo "got $DATABASE_URL"',
  };
  const inProject = projectFor(RUNNERS.Vitest, {}, { 'a.test.js': testsThatSee(2) });
  inProject.write(
    'vitest.config.mjs',
    `import { rewind } from 'db-rewind/vitest';
    export default { plugins: [rewind(${JSON.stringify({ database: 'db', ...recipe })}), rewind({ database: 'db', snapshot: 'seeded' })] };`,
  );
  const [, port] = /got postgresql:.*:(\d+)/.exec((await inProject.once()).output);
  expect(Number(port)).not.toBe(parent.port);
});
