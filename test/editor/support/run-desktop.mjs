// A script of its own, so that xvfb-run can give it a display.
import { runTests } from '@vscode/test-electron';
import { ROOT } from '../../../scripts/shell.mjs';
import { DESKTOP } from './install.mjs';

const [suite, folder, home] = process.argv.slice(2);
await runTests({
  vscodeExecutablePath: DESKTOP,
  extensionDevelopmentPath: ROOT,
  extensionTestsPath: suite,
  launchArgs: [folder, `--user-data-dir=${home}/data`, `--extensions-dir=${home}/extensions`],
});
