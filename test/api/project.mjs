import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../lab/namespace.mjs';
import { attempt, ROOT } from '../../scripts/shell.mjs';

const LINKS = {
  'db-rewind': '.',
  '.bin/db-rewind': 'dist/cli.js',
  pg: 'node_modules/pg',
  vitest: 'node_modules/vitest',
};

/** A user's project with these files, in which Rewind, pg and Vitest are linked packages. */
export function makeProject(files) {
  const folder = scratchFolder('project');
  for (const [name, target] of Object.entries(LINKS)) {
    const link = join(folder, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, target), link);
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  // Without the variables of the test runner and the npm that this runs under.
  const own = Object.entries(process.env).filter(([name]) => !/^(VITEST|npm_)/.test(name));
  return ([program, ...args], env) =>
    attempt(program, args, { cwd: folder, env: { ...Object.fromEntries(own), ...env } });
}
