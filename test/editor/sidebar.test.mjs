// The view and the palette, clicked through in a browser. Each test goes on from the one before.
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { writeSettings } from './support/code-server.mjs';
import { makeShop, SEEDED } from './support/shop.mjs';
import { openWorkbench } from './support/workbench.mjs';

let dockerHost, shop, editor;
const names = async (owner = 'shop/db') =>
  (await rewindJson('list', owner)).map(({ name }) => name);
const IN_A_CONTAINER = { 'rewind.launcher': 'container', 'rewind.helperImage': 'my-node' };
const SLEEPER = ['--init', 'debian:bookworm', 'sleep', 'infinity'];

beforeAll(async () => {
  shop = await makeShop(['db', 'ledger']);
  shop.write('.vscode/settings.json', JSON.stringify(IN_A_CONTAINER));
  editor = await openWorkbench(shop.folder);
});
afterEach((context) => editor.tidy(context));
afterAll(async () => {
  await editor?.stop();
  await dockerHost?.stop();
});

test('says that Docker is down, then that nothing has data, then shows what appears', async () => {
  await editor.showView();
  await editor.welcome('Docker is not running');
  await editor.capture('welcome-docker');
  dockerHost = await startDockerHost();
  await editor.welcome('No container has data');
  await editor.capture('welcome-empty');
  await docker('run', '-d', '--name', 'archive', '-v', 'archive:/data', ...SLEEPER);
  await shop.up();
  await expect.poll(() => editor.rows()).toEqual(['shop', ' db', ' ledger', 'Other volumes']);
  await expect.poll(() => editor.description('db')).toBe('Postgres 15');
});

test('the inline buttons snapshot and restore, and the result offers Undo', async () => {
  await editor.clickInline('db', 'Snapshot');
  await editor.answer('Snapshot shop/db', 'seeded');
  await editor.toast('Saved “seeded” of shop/db');
  await expect.poll(() => editor.description('seeded')).toBe('now');

  await shop.db.set('spoiled');
  await editor.row('seeded').click();
  await editor.clickInline('seeded', 'Restore');
  await editor.dialog.getByText('Restore shop/db to “seeded”?').waitFor();
  await editor.capture('confirm');
  await editor.confirm('Cancel');
  expect(await shop.db.items()).toEqual(['spoiled']);

  await editor.clickInline('seeded', 'Restore');
  await editor.confirm('Restore');
  await editor.toast('Restored shop/db to “seeded”');
  expect(await shop.db.items()).toEqual(SEEDED);
  await editor.row('Before restoring seeded').waitFor();

  await editor.clickToast('Restored shop/db', 'Undo');
  await editor.toast('Undid the restore of shop/db');
  expect(await shop.db.items()).toEqual(['spoiled']);
  await editor.row('Before an undo').waitFor();
});

test('tooltips give the image, mounts, method and branch', async () => {
  expect(await editor.tooltip('db')).toMatch(
    /Image: postgres:15 \(Postgres 15\)\s+Mount: shop_db → \/var\/lib\/postgresql\/data\s+Method: reflink, on xfs/,
  );
  expect(await editor.tooltip('seeded')).toContain('Git branch: main');
  await editor.capture('tooltip', () => editor.tooltip('seeded'));
});

test('the palette puts the likeliest choice first, and skips a step with one answer', async () => {
  await editor.command('Rewind: Snapshot');
  const databases = await editor.choices('Choose a database');
  expect(databases).toEqual(['shop/db', 'project shop', 'shop/ledger', 'archive']);
  await editor.choose('shop/db');
  await editor.answer('Snapshot shop/db', 'before migration');
  await editor.toast('Saved “before migration”');

  await editor.command('Rewind: Restore');
  expect(await editor.choices('Choose a snapshot')).toEqual(['before migration', 'seeded']);
  await editor.capture('picker');
  await editor.choose('seeded');
  await editor.confirm('Restore, and Don’t Ask Again');
  await editor.toast('Restored shop/db to “seeded”');
  expect(await shop.db.items()).toEqual(SEEDED);
});

test('the key binding restores the last-used snapshot, which the status bar names', async () => {
  await expect.poll(() => editor.statusItem.innerText()).toContain('seeded');
  await shop.db.set('spoiled again');
  await editor.page.keyboard.press('Control+Alt+Shift+Z');
  await editor.toast('Restored shop/db to “seeded”');
  expect(await shop.db.items()).toEqual(SEEDED);

  await editor.command('Rewind: Undo Restore');
  await editor.toast('Undid the restore');
  expect(await shop.db.items()).toEqual(['spoiled again']);
});

test('a name that is taken is replaced only on request', async () => {
  const idOf = async () =>
    (await rewindJson('list', 'shop/db')).find(({ name }) => name === 'before migration').id;
  const first = await idOf();
  await editor.clickInline('db', 'Snapshot');
  await editor.answer('Snapshot shop/db', 'before migration');
  await editor.dialog.waitFor();
  expect(await idOf()).toBe(first);
  await editor.confirm('Replace');
  await editor.toast('Saved “before migration”');
  expect(await idOf()).not.toBe(first);
});

/** Holds a snapshot in its flush, by suspending the process that Postgres needs for it. */
async function whileFlushing(work) {
  const [pid] = await shop.db.column(
    "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'",
  );
  const signal = (name) => docker('exec', 'shop-db-1', 'kill', name, String(pid));
  await signal('-STOP');
  try {
    await editor.clickInline('db', 'Snapshot');
    await editor.answer('Snapshot shop/db', 'unfinished');
    await editor.toast(/Snapshotting shop\/db: (Copying 100%|Flushing)/);
    await work();
  } finally {
    await signal('-CONT');
  }
}

test('progress shows the phase, and can be cancelled', async () => {
  await whileFlushing(async () => {
    await expect.poll(() => editor.description('db')).toBe('Snapshotting…');
    await editor.row('db').locator('.codicon-loading').waitFor();
    await editor.capture('progress');
    await editor.clickToast('Snapshotting shop/db', 'Cancel');
  });
  await editor.page.locator('.statusbar', { hasText: 'Rewind: cancelled' }).waitFor();
  expect(await names()).not.toContain('unfinished');
});

test('when the helper dies mid-operation, a new one puts things right', async () => {
  const { pid } = await rewindJson('helper', 'status');
  await whileFlushing(() => process.kill(pid, 'SIGKILL'));
  await editor.toast('A new one has finished or taken back');
  expect(await names()).not.toContain('unfinished');
  expect(await shop.db.items()).toEqual(['spoiled again']);
});

test('the project’s row snapshots and restores all its databases', async () => {
  await Promise.all([shop.db.set('order'), shop.ledger.set('payment')]);
  await editor.clickInline('shop', 'Snapshot');
  await editor.answer('Snapshot project shop', 'checkout done');
  await editor.toast('Saved “checkout done” of project shop');
  await editor.clearToasts();
  await Promise.all([shop.db.set('x'), shop.ledger.set('y')]);
  const both = () => Promise.all([shop.db.items(), shop.ledger.items()]);

  await editor.clickInline('shop', 'Restore', editor.page.getByPlaceholder('Choose a snapshot'));
  await editor.choose('checkout done');
  await editor.toast('Restored project shop to “checkout done”');
  expect(await both()).toEqual([['order'], ['payment']]);

  await editor.clickToast('Restored project shop', 'Undo');
  await editor.toast('Undid the restore of project shop');
  expect(await both()).toEqual([['x'], ['y']]);
});

test('names are shown as typed, never as an icon, a link or Markdown', async () => {
  const name = '$(bug) 名前 [a](command:x) **b**';
  const shown = (text) => text.replaceAll('\u2060', '');
  await rewindJson('snapshot', 'shop/db', name);

  await editor.row(name).waitFor();
  expect(await editor.tooltip(name)).toContain(name);
  await expect.poll(() => editor.statusItem.innerText()).toContain(name);

  await editor.clickInline('db', 'Restore', editor.page.getByPlaceholder('Choose a snapshot'));
  expect((await editor.choices('Choose a snapshot'))[0]).toBe(name);
  await editor.choose(name);
  const toast = await editor.toast('Restored shop/db');
  expect(shown(await toast.innerText())).toContain(name);
  expect(await editor.page.locator('.codicon-bug, a[href="command:x"]').count()).toBe(0);
  await editor.capture('names');

  await editor.clickMenu(name, 'Rename Snapshot…');
  await editor.answer('Rename', '../up');
  await expect.poll(names).toContain('../up');
});

test('deletes several at once, from the tree and from the palette', async () => {
  await editor.row('../up').click();
  await editor.row('before migration').click({ modifiers: ['Control'] });
  await editor.clickMenu('../up', 'Delete Snapshots…');
  await editor.dialog.getByText('Delete 2 snapshots?').waitFor();
  await editor.capture('delete');
  await editor.confirm('Delete');
  await expect.poll(names).toEqual(['checkout done', 'seeded']);

  for (const name of ['one', 'two', 'three']) await rewindJson('snapshot', 'archive', name);
  await editor.command('Rewind: Delete Snapshots…');
  await editor.choose('archive');
  await editor.choose('one');
  await editor.choose('three');
  await editor.quickInput.getByRole('button', { name: 'OK' }).click();
  await editor.confirm('Delete');
  await expect.poll(() => names('archive')).toEqual(['two']);
});

test('snapshots stay reachable when their container is gone', async () => {
  // Unfold first: the removal refreshes the tree, which can undo a click made at that moment.
  await editor.fold('Other volumes', { open: true });
  await editor.row('two').waitFor();
  await docker('rm', '-f', 'archive');
  await expect.poll(() => editor.description('archive')).toBe('container removed');
  await editor.capture('removed');
  await editor.clickInline('two', 'Delete Snapshots…');
  await editor.confirm('Delete');
  await expect.poll(() => editor.rows()).not.toContain('Other volumes');
});

test('Doctor opens its findings, and Show Log the log', async () => {
  await editor.command('Rewind: Doctor');
  await expect.poll(() => editor.documentText()).toMatch(/✓ Docker/);
  await editor.command('Rewind: Show Log');
  await expect
    .poll(() => editor.page.locator('.part.panel').innerText())
    .toMatch(/Checking\sthe\sset-up/);
  await editor.capture('doctor');
});

test('keeps up while hidden, and after the helper or Docker restarts', async () => {
  await editor.activityIcon('Explorer').click();
  await rewindJson('snapshot', 'shop/db', 'while hidden');
  await expect.poll(() => editor.statusItem.innerText()).toContain('db: while hidden');
  await editor.showView();
  await editor.row('while hidden').waitFor();

  // A killed helper accepts connections for as long as one of its threads is syncing the disk.
  const helper = await connectHelper();
  process.kill((await helper.call('status')).pid, 'SIGKILL');
  await expect.poll(() => helper.socket.closed).toBe(true);
  await rewindJson('snapshot', 'shop/db', 'new helper');
  await editor.row('new helper').waitFor();

  await dockerHost.daemon.stop();
  await editor.welcome('Docker is not running');
  await dockerHost.startDaemon();
  await expect.poll(() => editor.description('db')).toContain('stopped');
  await docker('start', 'shop-db-1');
  await expect.poll(() => editor.description('db')).toMatch(/^new helper/);
});

test('the machine’s settings can move the helper into a container, and the workspace’s cannot', async () => {
  const helperImages = () => docker('ps', '-f', 'label=rewind.internal', '--format', '{{.Image}}');
  await docker('tag', 'node:24-bookworm-slim', 'my-node');
  await editor.command('Rewind: Refresh');
  expect(await helperImages()).toBe('');

  writeSettings(editor.home, 'Machine', IN_A_CONTAINER);
  await expect.poll(helperImages).toBe('my-node');
  await shop.db.ready();
  await shop.db.set('spoiled');
  await editor.clickInline('seeded', 'Restore', editor.toastWith('Restored shop/db to “seeded”'));
  expect(await shop.db.items()).toEqual(SEEDED);
  await editor.command('Rewind: Doctor');
  await expect.poll(() => editor.documentText()).toContain('Launcher: container');
});
