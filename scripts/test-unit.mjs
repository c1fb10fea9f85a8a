// npm run test:unit [-- <Vitest's arguments>]: needs no root, no Docker and no compiler.
import { installNpmPackages } from './setup.mjs';
import { runVisibly } from './shell.mjs';

installNpmPackages();
const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--dir', 'test/unit'];
runVisibly(process.execPath, [...vitest, ...process.argv.slice(2)]);
