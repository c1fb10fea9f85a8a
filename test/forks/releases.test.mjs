// Each runner's oldest and latest release: hooks, global set-ups, projects, and servers.
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { makeProject } from '../api/project.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { CLI } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { remains, seededPostgres } from './support.mjs';

const dockerHost = useDockerHost({}, { keepContainers: true });
const OPTIONS = "{ database: 'db', snapshot: 'seeded' }";
let parent;

beforeAll(async () => {
  parent = await seededPostgres('db', { port: 5432, bridge: true });
});
afterEach(async () => {
  await expect.poll(() => remains(dockerHost)).toEqual([]);
  expect(await parent.column('TABLE t')).toEqual([0]);
});

const APP = {
  'package.json': '{}',
  'app.cjs': `const pool = new (require('pg').Pool)({ port: 5432, user: 'postgres', password: '${PASSWORD}', allowExitOnIdle: true });
    exports.pool = pool;
    exports.add = async (n) => void (await pool.query('INSERT INTO t VALUES ($1)', [n]));
    exports.sum = async () => Number((await pool.query('SELECT sum(n) FROM t')).rows[0].sum);
    // Finds that sum, and spoils it for the next test.
    exports.sees = (expected) => async () => {
      require('assert').equal(await exports.sum(), expected);
      await exports.add(0.5e6);
    };`,
  'server.cjs': `const { add, sum } = require('./app.cjs');
    require('http').createServer(async ({ url }, response) => {
      if (url === '/add') await add(10);
      response.end(String(await sum()));
    }).listen(8123, () => console.log('listening'));`,
};
/** The snapshot has 1, and a global set-up may have added `more`. */
const suites = (more = 0, head = '') => `${head}
  const { add, sees } = require('./app.cjs');
  beforeAll(() => add(10));
  test('first', sees(${11 + more}));
  describe('outer', () => {
    beforeAll(() => add(100));
    describe('inner', () => {
      beforeAll(() => add(1000));
      for (const name of 'ab') test(name, sees(${1111 + more}));
    });
    describe('without hooks', () => { test('c', sees(${111 + more})); });
    test('d', sees(${111 + more}));
  });
  describe('sibling', () => {
    beforeAll(() => add(20));
    test('e', sees(${31 + more}));
  });
  test('last', sees(${11 + more}));`;
const SEED =
  "module.exports = async () => { const { add, pool } = require('./app.cjs'); await add(5); await pool.end(); };";
const CALLS_SERVER = `const { sum } = require('./app.cjs');
  for (const name of 'ab') test(name, async () => {
    expect([await (await fetch('http://127.0.0.1:8123/add')).text(), await sum()]).toEqual(['11', 11]);
  });`;
const START_SERVER = `module.exports = async () => {
    const server = require('child_process').spawn('node', ['server.cjs']);
    process.on('exit', () => server.kill());
    await require('events').once(server.stdout, 'data');
    for (const each of [server, ...server.stdio]) each.unref();
  };`;

async function outcome(running) {
  const { code, stdout, stderr } = await running;
  const passed = /(?:Tests:? +|^ {2})(\d+) passed|^\S pass (\d+)/m.exec(stdout + stderr);
  return code === 0 && !/Your own/.test(stderr)
    ? Number(passed?.[1] ?? passed?.[2])
    : stdout + stderr;
}

const vitestConfig = (test, plugins = `[rewind(${OPTIONS})]`) => ({
  'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest';
    export default { plugins: ${plugins}, test: { globals: true, ...${test} } };`,
});
const RUNNERS = {
  vitest: { config: vitestConfig, words: 'node_modules/.bin/vitest run --maxWorkers=2' },
  jest: {
    config: (more) => ({
      'jest.config.js': `module.exports = require('db-rewind/jest').rewind(${OPTIONS}, ${more});`,
    }),
    words: 'node_modules/.bin/jest --no-cache --maxWorkers=2',
  },
};

describe.each(['vitest@3', 'vitest@latest', 'jest@29', 'jest@latest'])('%s', (release) => {
  const { config, words } = RUNNERS[release.split('@')[0]];
  const project = (files, more = '{}') =>
    makeProject({ ...APP, ...config(more), ...files }, [release]);
  const once = (...args) => outcome(project(...args)(['sh', '-c', words]));
  const GLOBAL = "{ globalSetup: './global.cjs' }";

  test('each test starts from what the global set-up and its enclosing hooks left', async () => {
    expect(
      await once({ 'global.cjs': SEED, 'a.test.js': suites(5), 'b.test.js': suites(5) }, GLOBAL),
    ).toBe(14);
  });

  if (release.endsWith('latest')) {
    const files = { 'a.test.js': CALLS_SERVER, 'b.test.js': CALLS_SERVER };

    test('tests share their fork with a server that a global set-up started', async () => {
      expect(await once({ ...files, 'global.cjs': START_SERVER }, GLOBAL)).toBe(4);
    });

    test('or with one that the command of run --fork started', async () => {
      const script = `node server.cjs > log & until [ -s log ]; do sleep 0.1; done; ${words}; code=$?; kill $!; exit $code`;
      expect(
        await outcome(
          project(files)(['node', CLI, 'run', 'db', 'seeded', '--fork', '--', 'sh', '-c', script]),
        ),
      ).toBe(4);
    });
  }

  if (release.startsWith('vitest')) {
    const inline = (name, more) =>
      `{ ${more ?? ''} test: { name: '${name}', globals: true, include: ['${name}.test.js'] } }`;
    const files = { 'a.test.js': suites(), 'b.test.js': suites() };

    test('the line in the configuration around projects is for them all', async () => {
      const own = {
        'c/vitest.config.mjs':
          "export default { test: { globals: true, globalSetup: '../global.cjs' } };",
        'global.cjs': SEED,
      };
      const tests = { 'a.test.js': suites(5), 'c/c.test.js': suites(5).replace('./app', '../app') };
      expect(await once({ ...own, ...tests }, `{ projects: [${inline('a')}, './c'] }`)).toBe(14);
    });

    test('the global set-up of a project without the line does not reach the parent either', async () => {
      const without =
        "{ extends: false, test: { name: 'a', globals: true, include: ['a.test.js'], globalSetup: './global.cjs' } }";
      const projects = [
        release.endsWith('3') ? without.replace('extends: false,', '') : without,
        inline('b', 'extends: true,'),
      ];
      const tests = {
        'global.cjs': SEED,
        'a.test.js': "test('a', () => {});",
        'b.test.js': suites(5),
      };
      expect(await once(tests, `{ projects: [${projects}] }`)).toBe(8);
    });

    test('projects may extend that, or have a line of their own', async () => {
      const projects = [
        inline('a', 'extends: true,'),
        inline('b', `extends: false, plugins: [rewind(${OPTIONS})],`),
      ];
      const extending = release.endsWith('3')
        ? projects.join().replace('extends: false,', '')
        : projects.join();
      expect(await once(files, `{ projects: [${extending}] }`)).toBe(14);
    });
  } else {
    test('concurrent tests are refused', async () => {
      expect(await once({ 'a.test.js': "test.concurrent('one', async () => {});" })).toContain(
        'Run them in turn',
      );
    });
  }
});

test.each([
  ['vitest@2', 'needs vitest >=3'],
  ['jest@26', 'this is jest 26.6.3, and the plugin needs jest >=29'],
])('%s is told the range', async (release, message) => {
  const { config, words } = RUNNERS[release.split('@')[0]];
  const inProject = makeProject({ ...APP, ...config('{}'), 'a.test.js': suites() }, [release]);
  expect(await outcome(inProject(['sh', '-c', words.replace('--maxWorkers=2', '')]))).toContain(
    message,
  );
});

describe.each([
  ['this Node', []],
  ['Node 24', ['dotenv@latest']],
])('node:test, on %s', (_, releases) => {
  const HEAD = `import { before as beforeAll, describe, test } from 'node:test';
    import { createRequire } from 'node:module';
    const require = createRequire(import.meta.url);`;
  const project = (files) =>
    makeProject(
      {
        ...APP,
        'rewind.mjs': `await (await import('db-rewind/node-test')).rewind(${OPTIONS});`,
        ...files,
      },
      releases,
    );
  const WORDS = ['node', '--import', './rewind.mjs', '--test', '--test-concurrency=2'];
  const files = { 'a.test.mjs': suites(0, HEAD), 'b.test.mjs': suites(0, HEAD) };

  test('each test starts from what its enclosing hooks left, with forks of its own or from a pool', async () => {
    expect(await outcome(project(files)(WORDS))).toBe(14);
    expect(
      await outcome(project(files)(['node', CLI, 'run', 'db', 'seeded', '--fork', '--', ...WORDS])),
    ).toBe(14);
  });

  test('a subtest and a forked program are part of their test, and concurrent tests are refused', async () => {
    const inProject = project({
      'child.cjs': "require('./app.cjs').sum().then((n) => process.send(n));",
      'a.test.mjs': `${HEAD} const { add, sees } = require('./app.cjs');
        test('whole', async (t) => {
          await add(1);
          const [n] = await require('events').once(require('child_process').fork('child.cjs'), 'message');
          await t.test('part', sees(n === 2 && 2));
        });
        test('next', sees(1));`,
    });
    expect(await outcome(inProject(WORDS))).toBe(3);
    inProject.write(
      'a.test.mjs',
      `${HEAD} describe('all', { concurrency: true }, () => { for (const name of 'ab') test(name, () => {}); });`,
    );
    expect(await outcome(inProject(WORDS))).toContain('Run them in turn');
  });
});

test.each(['@playwright/test@1.50', '@playwright/test@latest'])(
  '%s: the tests and their webServer share a fork',
  async (release) => {
    const head = `const { test, expect } = require('@playwright/test');
    const { add, sum } = require('./app.cjs');
    const sees = (n) => async ({ request }) =>
      expect([await (await request.get('/add')).text(), await sum()]).toEqual([String(n + 10), n + 10]);`;
    const spec = `${head}
    test.beforeAll(() => add(100));
    test('first', sees(106));
    test.describe('group', () => {
      test.beforeAll(() => add(1000));
      test.afterAll(() => add(7));
      for (const name of 'ab') test(name, sees(1106));
    });
    test('last', sees(106));`;
    const inProject = makeProject(
      {
        ...APP,
        'playwright.config.js': `module.exports = require('db-rewind/playwright').rewind(${OPTIONS}, {
        use: { baseURL: 'http://127.0.0.1:8123' },
        webServer: { command: 'node server.cjs', port: 8123, reuseExistingServer: true },
        projects: [{ name: 'setup', testMatch: 'setup.js' }, { name: 'app', dependencies: ['setup'] }],
      });`,
        'setup.js':
          "require('@playwright/test').test('logs in', () => require('./app.cjs').add(5));",
        'a.spec.js': spec,
        'b.spec.js': spec,
        'c.spec.js': `${head}
          const own = test.extend({});
          test.beforeAll(() => add(100));
          test.describe('begins with its file', () => {
            own.beforeAll(() => add(1000));
            test.describe(() => {
              test.beforeAll(() => add(10000));
              test('in a group with no name', sees(11106));
            });
            test('after that group', sees(1106));
          });
          test.describe('skipped', () => {
            test.skip(({ browserName }) => Boolean(browserName));
            test.beforeAll(() => add(2));
            test('never', () => {});
          });
          for (const n of [20, 30])
            test.describe('of one name', () => {
              test.beforeAll(() => add(n));
              for (const name of 'ab') test(name + n, sees(106 + n));
            });
          test('last', sees(106));`,
      },
      [release],
    );
    expect(
      await outcome(inProject(['node', 'node_modules/.bin/playwright', 'test', '--reporter=list'])),
    ).toBe(16);
  },
);
