import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { scratchFolder } from '../../lab/namespace.mjs';
import { findProgram, run, until } from '../../../scripts/shell.mjs';
import { VSIX } from '../../package/locations.mjs';
import { CODE_SERVER_COMMAND, COMPILE_CACHE } from './install.mjs';

export const QUIET_SETTINGS = {
  'chat.disableAIFeatures': true,
  'editor.cursorBlinking': 'solid',
  'git.openRepositoryInParentFolders': 'never',
  'terminal.integrated.gpuAcceleration': 'off',
  'window.autoDetectColorScheme': true,
  'workbench.reduceMotion': 'on',
  'workbench.secondarySideBar.defaultVisibility': 'hidden',
  'workbench.startupEditor': 'none',
  'workbench.tips.enabled': false,
  'workbench.welcomePage.walkthroughs.openOnInstall': false,
};

/** `scope` is 'User' or 'Machine'. A running editor notices the change. */
export function writeSettings(home, scope, settings) {
  mkdirSync(`${home}/data/${scope}`, { recursive: true });
  writeFileSync(`${home}/data/${scope}/settings.json`, JSON.stringify(settings));
}

/**
 * Starts the real workbench and extension host, and a browser for it. The packaged extension is
 * installed, unless `development` is set. `user` is a lab account, and `setpriv` more for setpriv.
 */
export async function startCodeServer({ user, setpriv = [], settings, development } = {}) {
  const home = scratchFolder('editor');
  writeSettings(home, 'User', { ...QUIET_SETTINGS, ...settings });
  writeSettings(home, 'Machine', {});
  const env = {
    ...(user?.env ?? process.env),
    HOME: home,
    EXTENSIONS_GALLERY: '{}',
    NODE_COMPILE_CACHE: COMPILE_CACHE,
  };
  const folders = ['--user-data-dir', `${home}/data`, '--extensions-dir', `${home}/extensions`];
  const command = [...CODE_SERVER_COMMAND, ...folders];
  if (!development) await run('env', [...command, '--install-extension', VSIX], { env });
  if (user) await run('chown', ['-R', `${user.name}:`, home]);

  const flags = [
    ...['--bind-addr', '127.0.0.1:0', '--auth', 'none', '--disable-telemetry'],
    ...['--disable-update-check', '--disable-workspace-trust', '--disable-proxy'],
    ...(development ? ['--vscode-option', 'enable-smoke-test-driver'] : []),
  ];
  // Detached, so that it has no terminal, and so that all its processes end together.
  const server = spawn('setpriv', [...(user?.become ?? []), ...setpriv, ...command, ...flags], {
    cwd: home,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let output = '';
  for (const stream of [server.stdout, server.stderr])
    stream.on('data', (text) => (output += text));

  const browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    slowMo: Number(process.env.REWIND_TEST_SLOW_MO ?? 0),
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--disable-gpu',
    ],
  });
  const page = await browser.newPage({ viewport: { width: 1200, height: 720 } });
  page.setDefaultTimeout(60_000);
  const address = await until(
    'code-server',
    () => /listening on http:\/\/([\d.:]+)/.exec(output)?.[1],
  );
  return {
    page,
    home,
    address,
    async stop() {
      await browser.close();
      process.kill(-server.pid, 'SIGKILL');
      await once(server, 'exit');
    },
  };
}
