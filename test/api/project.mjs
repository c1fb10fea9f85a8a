import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../lab/namespace.mjs';
import { modulesOf, NODE_24 } from '../lab/runners.mjs';
import { attempt, ROOT } from '../../scripts/shell.mjs';

const PROGRAMS = {
  'db-rewind': 'db-rewind/dist/cli.js',
  jest: 'jest/bin/jest.js',
  playwright: '@playwright/test/cli.js',
  vitest: 'vitest/vitest.mjs',
};
const PACKAGES = ['dotenv', 'ioredis', 'jest', 'mongodb', 'mysql2', 'pg', 'postgres', 'vitest'];

/**
 * A user's project with these files, in which Rewind, the drivers and the test runners are linked
 * packages. `releases`, such as `vitest@latest`, take the place of this repository's own, and run on
 * Node 24. Gives a function that runs a command there, and has the `folder` and ways to `write` and
 * `read` files.
 */
export function makeProject(files, releases = []) {
  const folder = scratchFolder('project');
  const modules = join(folder, 'node_modules');
  const links = Object.fromEntries([
    ...Object.entries(PROGRAMS).map(([name, path]) => [`.bin/${name}`, join(modules, path)]),
    ...PACKAGES.map((name) => [name, join(ROOT, 'node_modules', name)]),
    ...releases.map((release) => {
      const name = release.replace(/@[^@]*$/, '');
      return [name, join(modulesOf(release), name)];
    }),
    // A link would lead Rewind to this repository's runners.
    ...(releases.length > 0 ? [] : [['db-rewind', ROOT]]),
  ]);
  for (const [name, target] of Object.entries(links)) {
    mkdirSync(dirname(join(modules, name)), { recursive: true });
    symlinkSync(target, join(modules, name));
  }
  for (const name of releases.length > 0 ? ['dist', 'package.json'] : [])
    cpSync(join(ROOT, name), join(modules, 'db-rewind', name), { recursive: true });
  const write = (name, text) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  };
  for (const [name, text] of Object.entries(files)) write(name, text);
  // Without the variables of the test runner and the npm that this runs under.
  const own = Object.entries(process.env).filter(([name]) => !/^(VITEST|npm_)/.test(name));
  const PATH = releases.length > 0 ? `${NODE_24}/bin:${process.env.PATH}` : process.env.PATH;
  const inProject = ([program, ...args], env, options) =>
    attempt(program, args, {
      cwd: folder,
      env: { ...Object.fromEntries(own), PATH, ...env },
      ...options,
    });
  const read = (name) => readFileSync(join(folder, name), 'utf8');
  return Object.assign(inProject, { folder, write, read });
}
