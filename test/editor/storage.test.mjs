// Sizes, comparing, verifying, compacting, pruning and sharing, clicked through in a browser.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { startDockerHost } from '../lab/docker-host.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { SEEDED, withOrders } from './support/shop.mjs';
import { openWorkbench } from './support/workbench.mjs';

let dockerHost, database, editor, folder;
const names = async () => (await rewindJson('list', 'db')).map(({ name }) => name);

beforeAll(async () => {
  dockerHost = await startDockerHost();
  folder = scratchFolder('workspace');
  [editor, database] = await Promise.all([
    openWorkbench(folder, { settings: { 'rewind.confirmRestore': false } }),
    runPostgres('db').then(withOrders),
  ]);
  await rewindJson('snapshot', 'db', '../seeded');
  await database.query("INSERT INTO orders SELECT 'plum' FROM generate_series(1, 1000)");
  await rewindJson('snapshot', 'db', 'grown');
  await editor.showView();
});
afterEach((context) => editor.tidy(context));
afterAll(async () => {
  await editor?.stop();
  await dockerHost?.stop();
});

test('the tree and the report say what deleting a snapshot would free', async () => {
  await editor.command('Rewind: Show Disk Usage');
  await expect
    .poll(() => editor.documentText())
    .toMatch(/^ +\d+ MB +[\d.]+ [kM]?B {2}grown · (now|\d+ min)$/m);
  await expect.poll(() => editor.tooltip('grown')).toMatch(/frees: [\d.]+ [kM]?B/);
  expect(await editor.tooltip('db')).toMatch(/Snapshots on disk: [\d.]+ [kM]B/);
  await editor.capture('disk-usage');
});

test('a comparison names the table, in a read-only document', async () => {
  await editor.clickMenu('../seeded', 'Compare Snapshot…');
  expect(await editor.choices('compare it with')).toEqual(['The live data', 'grown']);
  await editor.choose('grown');
  await expect
    .poll(() => editor.documentText())
    .toMatch(/orders +1,000 rows inserted \(2 → 1,002\)/);
  await editor.capture('compare');
  await editor.page.locator('.editor-instance .modified .view-line').last().click();
  await editor.page.keyboard.type('x');
  await editor.page.getByText('Cannot edit in read-only editor').first().waitFor();
});

test('compacting reports what it freed', async () => {
  await editor.clickMenu('../seeded', 'Compact Snapshot', editor.toastWith('Freed'));
  expect(await (await editor.toast('Freed')).innerText()).toMatch(/MB of zeros became/);
});

test('an exported snapshot imports under a new name, and restores', async () => {
  const file = `${editor.home}/Downloads/db-seeded.tar.gz`;
  mkdirSync(dirname(file));
  await editor.clickMenu('../seeded', 'Export Snapshot…');
  await expect
    .poll(() => editor.quickInput.locator('.quick-input-box input').inputValue())
    .toBe(file);
  await editor.quickInput.getByRole('button', { name: 'OK' }).click();
  await editor.toast('Exported “../seeded”');
  expect(readdirSync(dirname(file))).toEqual(['db-seeded.tar.gz']);

  // The decompressor is WebAssembly, which has to load in the editor too.
  await sh('gunzip <"$1" | zstd >"$1.zst"', file);
  await editor.command('Rewind: Import Snapshot…');
  await editor.chooseFile(`${file}.zst`);
  await editor.answer('Enter another name', 'imported');
  await editor.clickToast('Imported “imported” into db', 'Restore');
  await editor.toast('Restored db to “imported”');
  expect(await database.items()).toEqual(SEEDED);
});

test('verifying tells an intact snapshot from a damaged one', async () => {
  await rewindJson('verify', 'db', '--record');
  await editor.clickMenu('grown', 'Verify Snapshot', editor.toastWith('is intact'));

  const { id } = (await rewindJson('list', 'db')).find(({ name }) => name === 'grown');
  const path = await run('find', [dockerHost.store, '-path', `*${id}*`, '-name', 'pg_ident.conf']);
  for (const each of path.split('\n')) writeFileSync(each, 'damaged');
  await editor.clickMenu('grown', 'Verify Snapshot', editor.toastWith('“grown” is damaged'));
  await expect.poll(() => editor.documentText()).toContain('pg_ident.conf');
});

test('pruning passes a pinned snapshot by, until it is unpinned', async () => {
  const keepNewest = async () => {
    await editor.command('Rewind: Prune Snapshots…');
    await editor.choose('The newest few');
    await editor.answer('How many snapshots?', '1');
    await editor.confirm('Delete');
  };
  await rewindJson('snapshot', 'db', 'newest');
  await editor.row('newest').waitFor();
  const pinned = editor.row('../seeded').locator('.codicon-pinned');
  await editor.clickMenu('../seeded', 'Pin Snapshot', pinned);
  await keepNewest();
  await editor.toast(/Deleted \d snapshots?\. Kept 1 pinned snapshot/);
  expect(await names()).toEqual(['newest', '../seeded']);

  await editor.command('Rewind: Unpin Snapshot');
  await pinned.waitFor({ state: 'detached' });
  await keepNewest();
  await expect.poll(names).toEqual(['newest']);
});

test('a list and an input box stay open when the tree takes the focus', async () => {
  const tree = editor.sidebar.locator('.monaco-list');
  // A prompt that closes for this does so in a timer, which has run by the next frame.
  const takeFocus = () =>
    tree.evaluate(async (list) => {
      list.focus();
      await new Promise((resolve) => setTimeout(resolve));
      await new Promise(globalThis.requestAnimationFrame);
    });
  await editor.command('Rewind: Prune Snapshots…');
  await editor.choices('which snapshots to keep');
  await takeFocus();
  expect(await editor.choice('The newest few').isVisible()).toBe(true);
  await editor.choose('The newest few');
  const box = editor.quickInput.filter({ hasText: 'How many snapshots?' });
  await box.waitFor();
  await takeFocus();
  expect(await box.isVisible()).toBe(true);
  await editor.answer('How many snapshots?', '9');
  await editor.toast('There is nothing to prune');
});
