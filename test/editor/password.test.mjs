// Real sudo with a real password, for an unprivileged editor that has no terminal.
import { readFileSync, writeFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { runDatabase } from '../lab/databases.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { PASSWORD as DATABASE_PASSWORD, runPostgres } from '../lab/postgres.mjs';
import { attempt } from '../../scripts/shell.mjs';
import { addUser } from '../lab/users.mjs';
import { SEEDED, withOrders } from './support/shop.mjs';
import { openWorkbench } from './support/workbench.mjs';

const PASSWORD = `sécret $(id) "${Math.random()}"`;
const PROMPT = 'Password for ada';
let dockerHost, database, ada, editor;

const start = async () =>
  (await editor.welcome('helper that runs as root')).getByText('Start Helper').click();

/** The lab's own copy of the file. */
async function withSudoers(change, work) {
  const original = readFileSync('/etc/sudoers', 'utf8');
  writeFileSync('/etc/sudoers', change(original));
  try {
    await work();
  } finally {
    writeFileSync('/etc/sudoers', original);
  }
}

beforeAll(async () => {
  dockerHost = await startDockerHost();
  ada = await addUser('ada', { sudo: 'password', password: PASSWORD });
  const settings = { 'rewind.confirmRestore': false, 'rewind.trace.server': 'verbose' };
  [editor, database] = await Promise.all([
    openWorkbench(ada.home, { user: ada, settings }),
    runPostgres('db').then(withOrders),
  ]);
});
afterEach((context) => editor.tidy(context));
afterAll(async () => {
  await editor?.stop();
  await ada?.rewind(['helper', 'stop']);
  await dockerHost?.stop();
});

test('nothing prompts at start-up, or when the view opens', async () => {
  await editor.showView();
  await editor.welcome('helper that runs as root');
  expect(await editor.quickInput.isVisible()).toBe(false);
  expect(await editor.toasts.count()).toBe(0);
  await editor.capture('welcome-helper');
});

test('the prompt is masked, and cancelling it has its own message', async () => {
  await start();
  await editor.quickInput.filter({ hasText: PROMPT }).waitFor();
  expect(await editor.quickInput.locator('.quick-input-box input').getAttribute('type')).toBe(
    'password',
  );
  await editor.page.keyboard.type('typed');
  await editor.capture('password');
  await editor.page.keyboard.press('Escape');
  await editor.toast('The password prompt was cancelled');
});

test('a wrong password is asked for again, and then has its own message', () =>
  withSudoers(
    (text) => `Defaults passwd_tries=2\n${text}`,
    async () => {
      await start();
      await editor.answer(PROMPT, 'wrong');
      await editor.answer('did not accept that password', 'wrong again');
      const toast = await editor.toast('sudo did not accept the password');
      expect(await toast.innerText()).toContain('Try Again');
      await editor.capture('wrong-password');
    },
  ));

test('someone who is no sudoer is told so', () =>
  withSudoers(
    (text) => text.replace(/^ada .*$/m, ''),
    async () => {
      await start();
      await editor.answer(PROMPT, PASSWORD);
      const toast = await editor.toast('not allowed to use sudo');
      expect(await toast.innerText()).toContain('Open Settings');
      await editor.welcome('cannot work with this set-up');
      await editor.capture('welcome-unsupported');
    },
  ));

test('the first action asks once, and the password is kept nowhere', async () => {
  await editor.command('Developer: Set Log Level...');
  await editor.choose('Trace');
  await editor.command('Rewind: Snapshot');
  await editor.answer(PROMPT, PASSWORD);
  await editor.answer('Snapshot db', 'seeded');
  await editor.toast('Saved “seeded” of db');
  await database.set('spoiled');
  await editor.clickInline('seeded', 'Restore', editor.toastWith('Restored db'));
  expect(await database.items()).toEqual(SEEDED);

  // The helper that the editor started serves the user's terminal too.
  expect((await ada.rewind(['list', 'db'])).stdout).toContain('seeded');

  const search = async (text) => {
    const script = 'grep -rlsF -D skip -f - "$@" /proc/[0-9]*/{cmdline,environ}';
    const places = [editor.home, ada.home, '/run/db-rewind', dockerHost.store];
    return (await attempt('bash', ['-c', script, 'grep', ...places], { input: text })).stdout;
  };
  expect(await search('rewind/restore')).toContain('Rewind.log');
  expect(await search(PASSWORD.slice(-15, -1))).toBe('');
});

test('Open Shell goes through sudo, whose log does not get the database’s password', () => {
  const log = `${ada.home}/sudo.log`;
  return withSudoers(
    (text) => `Defaults logfile=${log}, loglinelen=0\n${text}`,
    async () => {
      await runDatabase('mysql', 'billing', 'mariadb:10.11');
      await editor.clickMenu('billing', 'Open Shell', editor.page.locator('.xterm'));
      await editor.typeInTerminal(/password for ada/, PASSWORD);
      await editor.typeInTerminal(/MariaDB \[/, "SELECT CONCAT('rows: ', count(*)) FROM app.log;");
      await expect.poll(() => editor.terminalText()).toContain('rows: 0');
      expect(readFileSync(log, 'utf8')).toMatch(/COMMAND=.*docker .* exec/);
      expect(readFileSync(log, 'utf8')).not.toContain(DATABASE_PASSWORD);
    },
  );
});

test('NoNewPrivs has its own message', async () => {
  await editor.stop();
  editor = undefined;
  await ada.rewind(['helper', 'stop']);
  editor = await openWorkbench(ada.home, { user: ada, setpriv: ['--no-new-privs'] });
  await editor.command('Rewind: Snapshot');
  expect(await (await editor.toast('NoNewPrivs')).innerText()).toContain('Quit the editor fully');
});
