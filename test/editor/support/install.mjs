// Puts the editors into the cache. Runs outside the lab, before npm's packages are installed.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE, cached } from '../../lab/cache.mjs';
import { installNode24 } from '../../lab/npm.mjs';
import { attempt, ROOT, run, sh } from '../../../scripts/shell.mjs';

const CODE_SERVER_VERSION = '4.139.1';
const NODE_24 = join(CACHE, 'node-24');
const CODE_SERVER = join(CACHE, `code-server-${CODE_SERVER_VERSION}-trimmed`);
/** Built-in extensions that start in every window, and that no test needs. */
const UNUSED = 'copilot emmet github* microsoft-authentication merge-conflict terminal-suggest';

/** code-server needs a newer Node than Rewind does, so it gets its own. */
export const CODE_SERVER_COMMAND = [
  join(NODE_24, 'bin/node'),
  join(CODE_SERVER, 'node_modules/code-server/out/node/entry.js'),
];

/** Where that Node keeps compiled code between runs, in a folder for each user. */
export const COMPILE_CACHE = join(CACHE, 'compiled');

const DESKTOP_CACHE = join(CACHE, 'vscode');
/** A link to desktop VS Code's Electron binary, there only where it could be downloaded. */
export const DESKTOP = join(DESKTOP_CACHE, 'code');

export const hasDesktop = () => !process.env.REWIND_TEST_NO_DESKTOP && existsSync(DESKTOP);

export async function installCodeServer() {
  await installNode24(NODE_24);
  await run('install', ['-d', '-m', '1777', COMPILE_CACHE]);
  await cached(CODE_SERVER, buildCodeServer);
}

async function buildCodeServer(partial) {
  console.log('Installing code-server (once, about a minute and a half)');
  mkdirSync(partial);
  writeFileSync(join(partial, 'package.json'), '{}');
  await sh(
    `cd "$1"; chmod 755 .
     install() { npm install --ignore-scripts --no-audit --no-fund --loglevel=error "$@"; }
     # conda-forge's libuv is a package of its own, with headers beside Node's and not among them.
     export npm_config_nodedir="$2" CPATH="$2/include" PATH="$2/bin:$PATH"
     install -E "code-server@$3"
     cd node_modules/code-server/lib/vscode
     install --omit=dev
     npm rebuild @vscode/spdlog @vscode/native-watchdog
     cd extensions; install --omit=dev; rm -r $4`,
    ...[partial, NODE_24, CODE_SERVER_VERSION, UNUSED],
  );
}

/** Tries once for each cache. Delete the cache's `vscode` folder to try again. */
export async function downloadDesktop() {
  if (process.env.REWIND_TEST_NO_DESKTOP || existsSync(DESKTOP_CACHE)) return;
  mkdirSync(DESKTOP_CACHE, { recursive: true });
  const script = join(ROOT, 'test/editor/support/download-desktop.mjs');
  const { code, stdout } = await attempt(process.execPath, [script, DESKTOP_CACHE], {
    timeout: 300_000,
  });
  if (code === 0) await run('ln', ['-s', stdout.trim().split('\n').at(-1), DESKTOP]);
  else console.log('Desktop VS Code cannot be downloaded: the editor suite runs in code-server.');
}
