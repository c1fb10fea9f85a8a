// npm run package [-- <file>]: builds the extension, with the addon inside, as a VSIX.
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { BUILD_TOOLS, installAndBuild, installMissing } from './setup.mjs';
import { ROOT } from './shell.mjs';

// A VSIX serves a Docker on either processor.
const CROSS_COMPILER =
  process.arch === 'arm64'
    ? { 'x86_64-linux-gnu-g++': 'g++-x86-64-linux-gnu' }
    : { 'aarch64-linux-gnu-g++': 'g++-aarch64-linux-gnu' };

// The lab has built already, as the user who owns the checkout.
if (!process.env.REWIND_LAB_BUILT) {
  await installMissing({ ...BUILD_TOOLS, ...CROSS_COMPILER });
  installAndBuild();
}

const { name, version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const packagePath = resolve(process.argv[2] ?? join(ROOT, `${name}-${version}.vsix`));
const { createVSIX } = await import('@vscode/vsce');
await createVSIX({
  cwd: ROOT,
  packagePath,
  // Everything is bundled.
  dependencies: false,
  // The editor shows only images and links that are on the web, so this page has none.
  readmePath: 'extension/README.md',
  allowMissingRepository: true,
});
console.log(`Install it with: code --install-extension ${packagePath}`);
