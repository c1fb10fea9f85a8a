// The packages as they are installed. test/editor clicks through the installed VSIX.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SEEDED, withOrders } from '../editor/support/shop.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { attempt, ROOT, run } from '../../scripts/shell.mjs';
import { PROJECTS, VSIX } from './locations.mjs';

const ADDON = `dist/native/linux-${process.arch}.node`;
const REDIRECT = [
  'dist/redirect.js',
  ...['docker-compose', 'docker', 'node'].map((name) => `dist/shims/${name}/${name}`),
];
const NOTICES = 'dist/THIRD-PARTY-NOTICES.txt';
const withoutOtherAddons = (paths) =>
  paths.filter((path) => path === ADDON || !/^dist\/native\/linux-(x64|arm64)\.node$/.test(path));
let dockerHost, database;

beforeAll(async () => {
  dockerHost = await startDockerHost();
  database = await withOrders(await runPostgres('db'));
});
afterAll(() => dockerHost?.stop());

test('the VSIX is under 3 MB, with the addon and nothing stray', async () => {
  expect(statSync(VSIX).size).toBeLessThan(3_000_000);
  const entries = (await run('unzip', ['-Z1', VSIX])).split('\n');
  const files = entries.flatMap((path) => /^extension\/(.+)/.exec(path)?.[1] ?? []);
  const named = files.filter((path) => !/^dist\/extension-[A-Z0-9]{8}\.js$/.test(path));
  expect(withoutOtherAddons(named).sort()).toEqual([
    ...['LICENSE.txt', NOTICES],
    ...['dist/askpass.js', 'dist/askpass.sh', 'dist/extension.js', 'dist/helper.js', ADDON],
    ...REDIRECT,
    ...['media/icon.png', 'media/rewind.svg'],
    ...['branches', 'find', 'restore', 'snapshot', 'tests'].map(
      (step) => `media/walkthrough/${step}.md`,
    ),
    ...['package.json', 'readme.md'],
  ]);
});

test('an install from a git URL compiles no addon for the other processor', () => {
  const addons = readdirSync(join(PROJECTS.git, 'node_modules/db-rewind/dist/native'));
  expect(addons).toEqual([`linux-${process.arch}.node`]);
});

describe.each(Object.entries(PROJECTS))('installed from a %s', (source, project) => {
  const installed = join(project, 'node_modules/db-rewind');
  const inProject = (program, ...args) => run(program, args, { cwd: project });
  const command = (...args) => inProject('node_modules/.bin/db-rewind', ...args);

  test('holds nothing stray, and brings no other package', () => {
    const files = readdirSync(installed, { recursive: true }).filter((path) =>
      statSync(join(installed, path)).isFile(),
    );
    expect(withoutOtherAddons(files).sort()).toEqual([
      ...['LICENSE', 'README.md', NOTICES, 'dist/api.d.ts', 'dist/api.js', 'dist/api.mjs'],
      ...[
        'dist/cli.js',
        'dist/guardian.js',
        'dist/helper.js',
        'dist/jest-runner.js',
        'dist/jest-setup.js',
      ],
      ...['dist/jest.d.ts', 'dist/jest.js', 'dist/jest.mjs', ADDON],
      ...['node-test', 'playwright'].flatMap((name) =>
        ['d.ts', 'js', 'mjs'].map((ending) => `dist/${name}.${ending}`),
      ),
      ...[...REDIRECT, 'dist/thread.js', 'dist/vitest-global-setup.mjs'],
      ...['dist/vitest-runner.mjs', 'dist/vitest.d.ts', 'dist/vitest.js', 'dist/vitest.mjs'],
      'package.json',
    ]);
    const packages = readdirSync(join(project, 'node_modules')).filter((name) => name[0] !== '.');
    expect(packages).toEqual(['db-rewind']);
  });

  test('the command snapshots and restores, through its own helper', async () => {
    await command('helper', 'stop');
    await database.set(...SEEDED);
    await command('snapshot', 'db', source);
    await database.query('DROP TABLE orders');
    await command('restore', 'db', source);
    expect(await database.items()).toEqual(SEEDED);
    const { pid } = JSON.parse(await command('helper', 'status', '--json'));
    expect(readFileSync(`/proc/${pid}/maps`, 'utf8')).toContain(join(installed, ADDON));
  });

  test.each([
    ['module', `import { restore } from 'db-rewind'`],
    ['commonjs', `const { restore } = require('db-rewind')`],
  ])('the API restores from a %s script, which then exits', async (type, load) => {
    await database.set('spoiled');
    await inProject('node', `--input-type=${type}`, '-e', `${load}; restore('db', '${source}')`);
    expect(await database.items()).toEqual(SEEDED);
  });

  test('a fork runs, with its relay, and lets the script exit', async () => {
    const script = `import { fork } from 'db-rewind';
      import { rewind as forJest } from 'db-rewind/jest';
      import { rewind as forVitest } from 'db-rewind/vitest';
      const db = await fork('db', '${source}');
      console.log((await db.reset()).strategy, typeof forJest, typeof forVitest);`;
    expect(await inProject('node', '--input-type=module', '-e', script)).toBe(
      'none function function',
    );
  });

  test('the types stand alone, and catch a mistake', async () => {
    const use = `import { restore, type SnapshotInfo } from 'db-rewind';
      export const known: SnapshotInfo['engine'][] = ['postgres', 'mysql', 'mongodb', 'redis', 'generic'];
      // @ts-expect-error The engines are a list, which a program may switch over.
      export const unknown: SnapshotInfo['engine'] = 'dbase';
      export const ms: Promise<number> = restore('db').then((result) => result.elapsedMs);
      // @ts-expect-error A database is no number.
      restore(7);
      import { fork } from 'db-rewind';
      import { rewind as forJest } from 'db-rewind/jest';
      import { rewind as forVitest } from 'db-rewind/vitest';
      export async function url(): Promise<string> {
        await using db = await fork('db', 'seeded');
        return db.url;
      }
      export const bail: number = forJest({ database: 'db', snapshot: 'seeded' }, { bail: 1 }).bail;
      // @ts-expect-error It resets before each test or each file.
      forVitest({ database: 'db', snapshot: 'seeded', reset: 'never' });`;
    const files = ['use.mts', 'use.cts'];
    for (const file of files) writeFileSync(join(project, file), use);
    const tsc = [
      join(ROOT, 'node_modules/.bin/tsc'),
      '--noEmit',
      '--strict',
      '--module',
      'nodenext',
    ];
    const result = await attempt('node', [...tsc, ...files], { cwd: project });
    expect(result).toMatchObject({ code: 0, stdout: '' });
  });
});
