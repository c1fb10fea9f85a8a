// The editor keeps what a person made, and says only what happened. Each test goes on from the one before.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { run, until } from '../../scripts/shell.mjs';
import { column } from '../forks/support.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { makeShop, SEEDED } from './support/shop.mjs';
import { backdate } from './support/storefront.mjs';
import { openWorkbench } from './support/workbench.mjs';

let dockerHost, shop, editor;
const LONG = 'before the loyalty points migration';
const points = async () =>
  (await ask('list', { container: 'shop/db', all: true })).filter(({ kind }) => kind === 'undo');
const names = async () =>
  (await rewindJson('list', '--project', 'shop')).map(
    ({ name, pinned }) => `${name}${pinned ? '!' : ''}`,
  );
const says = (label, text) => expect.poll(() => editor.description(label)).toMatch(text);

beforeAll(async () => {
  dockerHost = await startDockerHost();
  shop = await makeShop(['db', 'ledger']);
  const restore = {
    label: 'reset',
    type: 'rewind',
    action: 'restore',
    container: 'db',
    snapshot: 'seeded',
  };
  const tests = {
    ...{ label: 'unit', type: 'shell', dependsOn: 'reset', problemMatcher: [] },
    command: `docker exec -u postgres shop-db-1 psql -c "INSERT INTO orders VALUES ('test')"`,
    group: { kind: 'test', isDefault: true },
  };
  shop.write('.vscode/tasks.json', JSON.stringify({ version: '2.0.0', tasks: [restore, tests] }));
  [editor] = await Promise.all([openWorkbench(shop.folder), shop.up()]);
  await rewindJson('list');
  await editor.showView();
});
afterEach((context) => editor.tidy(context));
afterAll(async () => {
  await editor?.stop();
  await dockerHost?.stop();
});

test('with no snapshot, none is offered to choose', async () => {
  await editor.row('db').waitFor();
  await editor.command('Rewind: Restore');
  const toast = await editor.toast('There is no snapshot for that yet');
  expect(await toast.locator('.monaco-button').allTextContents()).toEqual(['Take a Snapshot…']);
});

test('once Restore no longer asks, the status bar still shows a list', async () => {
  await rewindJson('snapshot', 'shop/db', 'seeded');
  await editor.clickInline('seeded', 'Restore');
  await editor.confirm('Restore, and Don’t Ask Again');
  await editor.toast('Restored shop/db');
  await shop.db.set('mine');
  await editor.statusItem.click();
  expect(await editor.choices('Choose a snapshot')).toEqual(['seeded']);
  expect(await shop.db.items()).toEqual(['mine']);
});

test('a double click undoes once, the next undo is called a redo, and an old Undo says why it cannot', async () => {
  await editor.clickInline('seeded', 'Restore', editor.toastWith('Restored shop/db'));
  await says('db', /^seeded ·/);
  await editor.pause();
  await editor.row('db').hover();
  await editor.row('db').getByRole('button', { name: /^Undo/ }).dblclick();
  await editor.toast('Undid the restore of shop/db');
  await says('db', /^seeded, changed/);
  expect([await shop.db.items(), (await editor.log()).match(/(Un|Re)doing/g)]).toEqual([
    ['mine'],
    ['Undoing'],
  ]);
  expect(await editor.dialog.count()).toBe(0);

  await editor.clickToast('Restored shop/db', 'Undo');
  expect(await (await editor.toast('can no longer be undone')).innerText()).not.toMatch(
    /[0-9a-f]{16}/,
  );
  await editor.clearToasts();
  await editor.command('Rewind: Undo Restore');
  await editor.dialog.getByText('Redo the restore of shop/db?').waitFor();
  await editor.confirm('Redo');
  await editor.toast('Redid the restore of shop/db');
  expect(await shop.db.items()).toEqual(SEEDED);
});

async function runTests() {
  const marks = `${dockerHost.store}/recent`;
  const lastEnd = () =>
    readdirSync(marks)
      .filter((file) => file.endsWith('.writes'))
      .map((file) => /tests of \d+/.exec(readFileSync(`${marks}/${file}`, 'utf8')))
      .join();
  const before = lastEnd();
  await editor.command('Tasks: Run Test Task');
  await until('the end of the tests to be noted', () => lastEnd() !== before);
}

test('the data from before the tests stands out, and what they left is one row', async () => {
  await shop.db.set('by hand');
  for (let count = 0; count < 5; count++) await runTests();
  await expect
    .poll(() => editor.rows())
    .toEqual([
      'shop',
      ' db',
      '  Your data before the tests',
      '  seeded',
      '  Left by tests',
      '  Earlier undo points',
      ' ledger',
    ]);
  await says('Left by tests', '3');
  await editor.fold('Left by tests', { open: true });
  const times = editor.row('Before restoring seeded').locator('.label-description');
  await expect
    .poll(() => times.allTextContents())
    .toEqual(Array(3).fill(expect.stringMatching(/^(now|\d+ min)$/)));
  await editor.capture('before-the-tests');
  await editor.fold('Left by tests', { open: false });

  await editor.clickMenu('db', 'Disk Usage', editor.page.locator('.editor-instance .view-line'));
  await expect.poll(() => editor.documentText()).toContain('Your data before the tests');
  expect(await editor.documentText()).not.toContain('undo-');
  await editor.command('View: Close All Editors');
});

test('a task that deletes a person’s old point says so in a notification', async () => {
  const [mine, older] = (await points()).filter(({ holds }) => holds === 'work');
  backdate(dockerHost, older.name, 8 * 24 * 60);
  await runTests();
  const toast = await editor.toast(`deletes "${older.name}"`);
  expect(await toast.getAttribute('class')).toContain('expanded');
  await editor.capture('loss');
  await ask('restore', { container: 'shop/db', name: mine.id });
  expect(await shop.db.items()).toEqual(['by hand']);
  await editor.command('View: Toggle Panel Visibility');
});

test('a project’s snapshot is pinned, renamed and deleted whole, and is not replaced in part', async () => {
  await rewindJson('snapshot', '--project', 'shop', 'two');
  await editor.clickInline('ledger', 'Snapshot');
  await editor.answer('Snapshot shop/ledger', 'two ');
  await editor.toast('is part of the project shop’s snapshot');
  await editor.clearToasts();

  await editor.row('seeded').click();
  await editor.row('two').click({ modifiers: ['Control'] });
  await editor.row('seeded').click({ button: 'right' });
  await editor.page.getByRole('menuitem', { name: 'Pin' }).hover();
  await editor.page.keyboard.press('Enter');
  await expect.poll(names).toEqual(['two!', 'two!', 'seeded!']);

  await editor.fold('two', { open: true });
  const onPart = async (title) => {
    await editor.sidebar.locator('.codicon-loading').first().waitFor({ state: 'detached' });
    await editor.row('ledger').last().click({ button: 'right' });
    await editor.page.getByRole('menuitem', { name: title }).hover();
    await editor.page.keyboard.press('Enter');
  };
  await onPart('Rename');
  await editor.answer('Rename “two” of project shop', LONG);
  await editor.row(LONG).waitFor();
  expect(await names()).toEqual([`${LONG}!`, `${LONG}!`, 'seeded!']);
  await onPart('Delete');
  await editor.dialog.getByText(`“${LONG}” of project shop, which is pinned`).waitFor();
  await editor.confirm('Delete');
  await expect.poll(names).toEqual(['seeded!']);
  await says('db', /^deleted snapshot/);
});

test('Undo on the project says so when one database was restored alone', async () => {
  await rewindJson('snapshot', '--project', 'shop', 'both');
  await rewindJson('restore', '--project', 'shop', 'both');
  await rewindJson('restore', 'shop/db', 'seeded');
  await says('db', /^seeded/);
  await editor.clickMenu('shop', 'Undo Restore', editor.toastWith('was of shop/db alone'));
  expect(await editor.rows()).toContain(' Before restoring both');
  expect(await shop.db.items()).toEqual(SEEDED);
});

test('Reset Fork says that its snapshot has been replaced', async () => {
  const { url } = await rewindJson('fork', 'create', 'shop/db', 'seeded', '--name', 'trial');
  await shop.db.set('newer');
  await rewindJson('snapshot', 'shop/db', 'seeded', '--force');
  await says('trial', 'of an earlier seeded');
  await editor.clickMenu('trial', 'Reset Fork');
  await editor.dialog
    .getByText(/the earlier “seeded” \(taken .*, since replaced or deleted\)/)
    .waitFor();
  await editor.confirm('Reset');
  await editor.toast('Reset trial to the earlier “seeded”');
  expect(await column(url, 'SELECT item FROM orders')).toEqual(SEEDED);
  expect((await rewind(['fork', 'reset', 'trial'])).stdout).toContain('the earlier "seeded"');
  await rewindJson('fork', 'delete', 'trial');
});

test('a comparison’s summary fits a window of 1280 pixels', async () => {
  await editor.page.setViewportSize({ width: 1280, height: 800 });
  await shop.db.query(
    'ALTER TABLE orders ADD loyalty_points int, ADD delivery_notes text; INSERT INTO orders VALUES (1)',
  );
  await editor.clickMenu('seeded', 'Compare Snapshot…');
  await editor.choose('The live data');
  await expect.poll(() => editor.documentText(), { timeout: 60_000 }).toContain('Not compared');
  const overhangs = await editor.page
    .locator('.monaco-diff-editor .view-line > span', { hasText: /^--/ })
    .evaluateAll((lines) =>
      lines.map(
        (line) =>
          line.getBoundingClientRect().right -
          line.closest('.overflow-guard').getBoundingClientRect().right,
      ),
    );
  await editor.capture('narrow-comparison');
  expect(Math.max(...overhangs)).toBeLessThan(0);
  await editor.command('View: Close All Editors');
});

test('Export makes the folder that it offers to, and a project of one database takes its archive', async () => {
  const file = `${editor.home}/new/seeded.tar.gz`;
  backdate(dockerHost, 'seeded', 3 * 24 * 60);
  await editor.clickMenu('seeded', 'Export Snapshot…');
  await expect
    .poll(() => editor.quickInput.locator('.quick-input-box input').inputValue())
    .toMatch(/tar\.gz$/);
  await editor.quickInput.locator('.quick-input-box input').fill(file);
  await editor.page.keyboard.press('Enter');
  await editor.quickInput.getByText('Would you like to create it?').waitFor();
  await editor.page.keyboard.press('Enter');
  await editor.toast('Exported “seeded”');
  expect(existsSync(file)).toBe(true);

  await rewindJson('delete', 'shop/db', 'seeded');
  await run('docker', ['rm', '--force', 'shop-ledger-1']);
  await says('ledger', 'container removed');
  await editor.clickMenu('shop', 'Import Snapshot…');
  await editor.chooseFile(file);
  await editor.toast('Imported “seeded” into shop/db');
  await says('seeded', 'imported now');
  await editor.command('Rewind: Restore');
  await editor.choice('seeded').getByText('taken 3 days ago, imported just now').waitFor();
});
