import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../lab/namespace.mjs';
import { attempt, ROOT } from '../../scripts/shell.mjs';

const LINKS = {
  'db-rewind': '.',
  '.bin/db-rewind': 'dist/cli.js',
  '.bin/jest': 'node_modules/jest/bin/jest.js',
  '.bin/vitest': 'node_modules/vitest/vitest.mjs',
  jest: 'node_modules/jest',
  pg: 'node_modules/pg',
  vitest: 'node_modules/vitest',
};

/**
 * A user's project with these files, in which Rewind, pg and the test runners are linked packages.
 * Gives a function that runs a command there, and has the `folder` and a way to `write` more.
 */
export function makeProject(files) {
  const folder = scratchFolder('project');
  for (const [name, target] of Object.entries(LINKS)) {
    const link = join(folder, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, target), link);
  }
  const write = (name, text) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  };
  for (const [name, text] of Object.entries(files)) write(name, text);
  // Without the variables of the test runner and the npm that this runs under.
  const own = Object.entries(process.env).filter(([name]) => !/^(VITEST|npm_)/.test(name));
  const inProject = ([program, ...args], env, options) =>
    attempt(program, args, {
      cwd: folder,
      env: { ...Object.fromEntries(own), ...env },
      ...options,
    });
  return Object.assign(inProject, { folder, write });
}
