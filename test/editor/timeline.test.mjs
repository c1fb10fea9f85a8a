// The view on a project with three databases and an application. Each test goes on from the one before.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { parse } from 'jsonc-parser';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { ROOT, until } from '../../scripts/shell.mjs';
import { column, forkContainers } from '../forks/support.mjs';
import { startedAt } from '../lab/containers.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { PASSWORD, runPostgres } from '../lab/postgres.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { backdate, makeStorefront } from './support/storefront.mjs';
import { openWorkbench } from './support/workbench.mjs';

let dockerHost, shop, editor;
const ORDERS = 'SELECT count(*)::int FROM orders';
const ORDERS_TEST = `
  import { execFileSync } from 'node:child_process';
  import { existsSync, writeFileSync } from 'node:fs';
  import { test } from 'node:test';
  const psql = (sql) => execFileSync('psql', [process.env.DATABASE_URL, '-Atqc', sql]);
  test('lists the orders', () => writeFileSync('seen', psql('${ORDERS}')));
  test('deletes every order', () => {
    psql('DELETE FROM orders');
    if (existsSync('fail')) throw new Error('Told to fail');
  });`;
const orders = async () => (await shop.db.column(ORDERS))[0];
const says = (label, text) => expect.poll(() => editor.description(label)).toBe(text);
const read = (path) => readFileSync(`${shop.folder}/${path}`, 'utf8');
const closeAll = async () => {
  await editor.command('View: Close All Editors');
  if (await editor.page.locator('.part.panel').isVisible())
    await editor.command('View: Toggle Panel Visibility');
};

beforeAll(async () => {
  dockerHost = await startDockerHost();
  shop = await makeStorefront();
  shop.write('package.json', JSON.stringify({ name: 'shop', scripts: { test: 'node --test' } }));
  shop.write('orders.test.mjs', ORDERS_TEST);
  await runPostgres('blog');
  await rewind(['snapshot', '--project', 'shop', 'seeded'], { cwd: shop.folder });
  backdate(dockerHost, 'seeded', 3 * 24 * 60);
  editor = await openWorkbench(shop.folder);
});
afterEach((context) => editor.tidy(context));
afterAll(async () => {
  await editor?.stop();
  await dockerHost?.stop();
});

test('the extension’s page and the walkthrough suit someone who has just installed it', async () => {
  await editor.command('Welcome: Open Walkthrough...');
  await editor.choose('Get Started with Rewind');
  // Beside the sidebar, the editor has no room for a step's page.
  await editor.command('View: Toggle Primary Side Bar Visibility');
  const step = editor.page.locator('.getting-started-step', { hasText: 'Find your databases' });
  const sample = editor.page.frameLocator('iframe.webview').frameLocator('iframe').locator('pre');
  await sample.waitFor();
  expect(await sample.evaluate((each) => each.scrollWidth - each.clientWidth)).toBe(0);
  await step.locator('.codicon.complete').waitFor();
  expect(await editor.page.locator('.getting-started-step .codicon.complete').count()).toBe(1);
  await editor.capture('walkthrough');
  await closeAll();

  await editor.activityIcon('Extensions').click();
  await editor.sidebar.locator('.extension-list-item', { hasText: 'Rewind' }).first().click();
  const page = editor.page.frameLocator('iframe.webview').frameLocator('iframe').locator('body');
  await page.getByText('Click the Rewind icon').waitFor();
  expect(await page.locator('img, a[href]:not([href="#"])').count()).toBe(0);
  await editor.capture('details');
  await closeAll();
  await editor.showView();
});

test('databases come first, a project’s snapshot is one row, and the workspace can be shown alone', async () => {
  const own = ['shop', ' billing', ' cache', ' db', ' seeded', ' Other volumes'];
  await expect.poll(() => editor.rows()).toEqual([...own, 'blog']);
  await says('billing', 'seeded · MariaDB 10.11');
  await says('cache', 'seeded · Redis 7.0');
  await says('seeded', '3 days');
  await editor.fold('seeded', { open: true });
  await editor.fold('Other volumes', { open: true });
  await expect
    .poll(async () => (await editor.rows()).slice(4, -1))
    .toEqual([
      ...[' seeded', '  billing', '  cache', '  db', '  app'],
      ...[' Other volumes', '  app'],
    ]);
  await editor.capture('unfolded');
  await editor.fold('seeded', { open: false });
  await editor.fold('Other volumes', { open: false });

  await editor.sidebar.getByRole('button', { name: 'Show Only This Workspace' }).click();
  await expect.poll(() => editor.rows()).toEqual(own);
  await editor.sidebar.getByRole('button', { name: 'Show All Databases' }).click();
  await editor.row('blog').waitFor();
});

test('a write shows in the row and the status bar, and the title’s button names a snapshot after the branch', async () => {
  await shop.git('switch', '-qc', 'loyalty-points');
  await editor.clickToast('keep each branch’s data apart', 'No, Thanks');
  await shop.db.query(`
    ALTER TABLE customers ADD points int NOT NULL DEFAULT 0; DROP TABLE coupons;
    CREATE TABLE rewards (id serial PRIMARY KEY, title text); INSERT INTO rewards (title) VALUES ('Mug')`);
  await says('db', 'seeded, changed · Postgres 15');
  expect(await editor.description('billing')).toBe('seeded · MariaDB 10.11');
  expect((await editor.statusItem.innerText()).trim()).toBe('db: seeded, changed');

  await editor.row('cache').click();
  await editor.sidebar.getByRole('button', { name: 'Snapshot…', exact: true }).click();
  expect(await editor.choices('Choose a database')).toEqual([
    'project shop',
    'shop/billing',
    'shop/cache',
    'shop/db',
    'shop/app',
    'blog',
  ]);
  await editor.choose('shop/db');
  await editor.quickInput.filter({ hasText: 'Snapshot shop/db' }).waitFor();
  await editor.page.keyboard.press('Enter');
  await editor.toast('Saved “loyalty-points” of shop/db');
  await says('db', 'loyalty-points · Postgres 15');
  backdate(dockerHost, 'loyalty-points', 125);
});

test('Restore is one picker, and its confirmation says what will happen and can compare', async () => {
  await shop.db.query('DELETE FROM orders WHERE id > 10');
  await shop.billing.query('INSERT INTO log VALUES (1), (2)');
  await says('db', 'loyalty-points, changed · Postgres 15');
  await says('billing', 'seeded, changed · MariaDB 10.11');
  await editor.command('Rewind: Restore');
  expect(await editor.choices('Choose a snapshot')).toEqual(['loyalty-points', 'seeded']);
  await editor.capture('restore-picker');
  await editor.choose('seeded');
  const question = await editor.dialog.innerText();
  expect(question).toContain('Taken 3 days ago, on branch “main”. You are on “loyalty-points”.');
  expect(question).toContain('shop-db-1 keeps running, but its connections end.');
  expect(question).toMatch(/shop-app-1, shop-billing-1 and shop-cache-1 restart\./);
  expect(question).toContain('with your changes in billing and db');
  await editor.capture('restore-question');

  await editor.confirm('Compare');
  await editor.page.locator('.monaco-diff-editor').waitFor({ timeout: 120_000 });
  await expect.poll(() => editor.documentText()).toMatch(/orders +990 rows deleted \(1,000 → 10\)/);
  const text = await editor.documentText();
  expect(text).toMatch(/customers +column points added/);
  expect(text).toMatch(/coupons +dropped, 2 rows/);
  expect(text).toMatch(/log +2 rows inserted/);
  expect(text).not.toContain('/var/lib');
  await editor.capture('comparison');
  expect(await orders()).toBe(10);

  await editor.clickToast('Restore project shop', 'Restore…');
  await editor.confirm('Restore');
  await editor.toast('Restored project shop');
  expect(await orders()).toBe(1000);
  await says('billing', 'seeded · MariaDB 10.11');
  await editor.command('Rewind: Restore');
  expect(await editor.choices('Choose a snapshot')).toEqual(['seeded', 'loyalty-points']);
});

test('a fork is a row with a shell and a URL, and can be reset, kept and deleted', async () => {
  await closeAll();
  const [row, name] = ['fork-1', 'shop-db-1-fork-1'];
  await editor.clickInline(
    'loyalty-points',
    'Fork Snapshot',
    editor.toastWith('Your data is untouched'),
  );
  await editor.row(row).waitFor();
  await editor.page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  await editor.clickInline(row, 'Copy Fork URL', editor.page.getByText('copied the URL'));
  const url = await editor.page.evaluate(() => globalThis.navigator.clipboard.readText());
  expect(await column(url, 'SELECT title FROM rewards')).toEqual(['Mug']);

  await editor.clickInline(row, 'Open Shell', editor.page.locator('.xterm'));
  await editor.typeInTerminal(/postgres=#/, 'DELETE FROM orders WHERE id > 7;');
  await expect.poll(() => column(url, ORDERS)).toEqual([7]);
  expect(await orders()).toBe(1000);
  await editor.capture('fork-shell');

  await editor.clickMenu(row, 'Keep as Snapshot…');
  await editor.answer(`Snapshot ${name}`, 'seven orders');
  await editor.row('seven orders').waitFor();
  await editor.clickMenu(row, 'Reset Fork');
  await editor.confirm('Reset');
  await editor.toast(`Reset ${name}`);
  expect(await column(url, ORDERS)).toEqual([1000]);
  backdate(dockerHost, 'seven orders', 25);

  await editor.clearToasts();
  await closeAll();
  await shop.db.query(`
    DELETE FROM orders WHERE id > 10; ALTER TABLE customers ADD points int NOT NULL DEFAULT 0;
    UPDATE coupons SET code = 'SUMMER' WHERE code = 'SPRING'`);
  await says('db', 'seeded, changed · Postgres 15');
  expect(await editor.clippedRows()).toEqual([]);
  await editor.clickMenu('seeded', 'Compare Snapshot…', editor.page.locator('.monaco-diff-editor'));
  await editor.capture('sidebar', () => editor.row('loyalty-points').hover());

  await editor.clickInline(row, 'Delete Fork');
  await editor.confirm('Delete');
  await editor.row(row).waitFor({ state: 'detached' });
  await expect.poll(forkContainers).toEqual([]);
});

test('a shell on the database itself does not turn a reload into a restart', async () => {
  await editor.clickMenu('db', 'Open Shell', editor.page.locator('.xterm'));
  await editor.typeInTerminal(/postgres=#/, "SELECT 'orders: ' || count(*) FROM orders;");
  await expect.poll(() => editor.terminalText()).toContain('orders: 10');
  const started = await startedAt('shop-db-1');
  await editor.clickInline('seven orders', 'Restore');
  await editor.confirm('Restore');
  await editor.toast('Restored shop/db to “seven orders”');
  expect([await orders(), await startedAt('shop-db-1')]).toEqual([7, started]);
});

test('an undo point can be forked, and is kept by naming it', async () => {
  await editor.clickMenu(
    'Before restoring seven orders',
    'Fork Snapshot',
    editor.toastWith('Your data is untouched'),
  );
  const [fork] = await rewindJson('fork', 'list');
  expect(await column(fork.url, ORDERS)).toEqual([10]);
  await editor.clickInline('fork-1', 'Delete Fork');
  await editor.confirm('Delete');
  await editor.row('fork-1').waitFor({ state: 'detached' });

  await editor.clickInline('Before restoring seeded', 'Keep as Snapshot…');
  await editor.answer('Keep “Before restoring seeded”', 'half migrated');
  await editor.row('half migrated').waitFor();
  const kept = (await rewindJson('list', '--project', 'shop')).filter(
    ({ name }) => name === 'half migrated',
  );
  expect(kept.map(({ kind }) => kind)).toEqual(Array(4).fill('manual'));
});

test('Run Test Task runs npm’s own test task on a fork, and leaves the data alone', async () => {
  await editor.command('Terminal: Kill All Terminals');
  await closeAll();
  await editor.clickMenu('loyalty-points', 'Restore Before Tests…');
  await editor.choices('Choose how');
  await editor.capture('tests-how');
  await editor.choose('Run them on a fork');
  expect(await editor.choices('Choose the task')).toEqual(['npm: test', 'New test task…']);
  await editor.choose('npm: test');
  await editor.toast('Run Test Task starts it');
  await editor.clearToasts();
  expect(parse(read('.vscode/tasks.json')).tasks).toMatchObject([
    { action: 'fork', container: 'db', task: 'npm: test' },
  ]);

  await editor.command('Tasks: Run Test Task');
  await expect.poll(() => editor.log()).toContain('The task succeeded, and its fork is gone');
  expect([read('seen'), await orders(), await forkContainers()]).toEqual(['1000\n', 7, []]);
  await editor.capture('tasks');
  shop.write('fail', '');
  await editor.command('Tasks: Run Test Task');
  await expect.poll(() => editor.log()).toContain('The task failed, and its fork is gone');
});

test('what the tests depend on runs on the fork too', async () => {
  const original = read('.vscode/tasks.json');
  const [fork] = parse(original).tasks;
  const shell = (label, sql, more) => ({
    label,
    type: 'shell',
    command: `psql "$DATABASE_URL" -Atqc '${sql}' > seen`,
    problemMatcher: [],
    ...more,
  });
  const tasks = [
    { ...fork, task: 'count' },
    shell('trim', 'DELETE FROM orders WHERE id > 3'),
    shell('count', ORDERS, { dependsOn: 'trim' }),
  ];
  shop.write('.vscode/tasks.json', JSON.stringify({ version: '2.0.0', tasks }));
  await expect.poll(() => editor.documentText()).toContain('"task":"count"');
  const runs = async () => (await editor.log()).split('its fork is gone').length;
  // The editor may show the file before its tasks have been read again.
  await until('the new task to run', async () => {
    const before = await runs();
    await editor.command('Tasks: Run Test Task');
    await expect.poll(runs).toBeGreaterThan(before);
    return read('seen') !== '1000\n';
  });
  expect([read('seen'), await orders(), await forkContainers()]).toEqual(['3\n', 7, []]);
  shop.write('.vscode/tasks.json', original);
  await expect.poll(() => editor.documentText()).toContain('"task": "npm: test"');
});

test('a task that sets its own address is redirected or fails, and Rerun Last Task gets a new fork', async () => {
  const original = read('.vscode/tasks.json');
  const [fork] = parse(original).tasks;
  const { port } = shop.db;
  const own = `postgresql://postgres:${PASSWORD}@localhost:${port}/postgres`;
  const script = `const client = new (require('${ROOT}/node_modules/pg').Client)(process.env.DATABASE_URL);
    client.connect().then(() => client.query('DELETE FROM orders')).then(({ rowCount }) => {
      require('fs').appendFileSync('deleted', rowCount + ' ');
      client.end();
    });`;
  shop.write('wreck.cjs', script);
  shop.write('deleted', '');
  shop.write('wreck.sh', `DATABASE_URL=${own} node wreck.cjs`);
  const tasks = [
    { ...fork, task: 'wreck' },
    { label: 'wreck', type: 'shell', command: '. ./wreck.sh', problemMatcher: [] },
  ];
  shop.write('.vscode/tasks.json', JSON.stringify({ version: '2.0.0', tasks }));
  await expect.poll(() => editor.documentText()).toContain('"task":"wreck"');
  const runs = async () => (await editor.log()).split('its fork is gone').length;
  const once = async (command) => {
    const before = await runs();
    await editor.command(command);
    await expect.poll(runs).toBeGreaterThan(before);
    return read('deleted');
  };
  await until('the new task to run', () => once('Tasks: Run Test Task'));
  expect([await once('Tasks: Rerun Last Task'), await orders()]).toEqual(['1000 1000 ', 7]);

  shop.write('wreck.sh', `psql ${own} -c 'DELETE FROM orders'`);
  await editor.command('Tasks: Run Test Task');
  await expect.poll(() => editor.log()).toContain('never used its fork');
  await editor.toast('was written to during this run');
  await editor.row('Before a run that wrote here').waitFor();
  await editor.capture('checkpoint');
  await rewindJson(
    .../before it: npx db-rewind (.*)/
      .exec(await editor.log())[1]
      .trim()
      .split(' '),
  );
  expect(await orders()).toBe(7);
  await editor.clearToasts();
  shop.write('.vscode/tasks.json', original);
  await expect.poll(() => editor.documentText()).toContain('"task": "npm: test"');
});

test('restoring first customises npm’s task, and adds no twin of it', async () => {
  shop.write('package.json', JSON.stringify({ name: 'shop', scripts: { test: 'touch ran' } }));
  await editor.clickMenu('loyalty-points', 'Restore Before Tests…');
  await editor.choose('Restore first');
  await editor.choose('npm: test');
  await editor.toast('now restores “loyalty-points” first. Run Test Task starts it');
  expect(parse(read('.vscode/tasks.json')).tasks.map(({ type }) => type)).toEqual([
    'rewind',
    'rewind',
    'npm',
  ]);
  await editor.command('Tasks: Run Test Task');
  await expect.poll(() => existsSync(`${shop.folder}/ran`)).toBe(true);
  expect(await orders()).toBe(1000);
  rmSync(`${shop.folder}/ran`);
});

test('Export does not suggest a folder that git tracks', async () => {
  await editor.clickMenu('loyalty-points', 'Export Snapshot…');
  await expect
    .poll(() => editor.quickInput.locator('.quick-input-box input').inputValue())
    .toBe(`${editor.home}/shop-db-loyalty-points.tar.gz`);
});

test('a project’s snapshot is exported to one file, and imported as one', async () => {
  const file = `${editor.home}/shop-seeded.tar.gz`;
  await editor.clickMenu('seeded', 'Export Snapshot…');
  await expect
    .poll(() => editor.quickInput.locator('.quick-input-box input').inputValue())
    .toBe(file);
  await editor.quickInput.getByRole('button', { name: 'OK' }).click();
  await editor.toast('Exported “seeded”');
  await editor.clickMenu('shop', 'Import Snapshot…');
  await editor.chooseFile(file);
  await editor.answer('Enter another name', 'shared');
  await editor.toast('Imported “shared” into project shop');
  const all = await rewindJson('list', '--project', 'shop');
  const ownersOf = (wanted) =>
    all.flatMap(({ name, owner }) => (name === wanted ? owner : [])).sort();
  expect(ownersOf('shared')).toEqual(ownersOf('seeded'));
  await rewindJson('delete', '--project', 'shop', 'shared');
});

test('after "compose down", Restore says that the containers are gone, and brings them up', async () => {
  await closeAll();
  await shop.db.query('DELETE FROM orders');
  await shop.compose('down', '--volumes');
  await says('shop', 'down · this workspace');
  // Another database was used since, and is no business of this workspace's.
  await rewind(['snapshot', 'blog', 'posts']);
  await editor.page.keyboard.press('Control+Alt+Shift+Z');
  await editor.dialog.getByText('The containers of project shop are gone.').waitFor();
  await editor.confirm('Cancel');
  // Compose would choose this one by itself.
  shop.write('compose.yaml', 'services: { db: { image: no-such-image } }');
  await editor.command('Rewind: Restore');
  await editor.choose('seeded');
  await editor.dialog.getByText('The containers of project shop are gone.').waitFor();
  await editor.capture('down');
  await editor.confirm('Bring Up and Restore');
  await editor.dialog.getByText('Restore project shop to “seeded”?').waitFor({ timeout: 120_000 });
  await editor.confirm('Restore');
  await editor.toast('Restored project shop');
  expect(await orders()).toBe(1000);
  rmSync(`${shop.folder}/compose.yaml`);
});

test('one missing container is brought up alone', async () => {
  await shop.compose('rm', '--force', '--stop', 'db');
  await says('db', 'container removed');
  const started = await startedAt('shop-cache-1');
  await editor.clickInline('seven orders', 'Restore');
  await editor.dialog.getByText('The container of shop/db is gone.').waitFor();
  await editor.confirm('Bring Up and Restore');
  await editor.dialog.getByText('Restore shop/db').waitFor();
  await editor.confirm('Restore');
  await editor.toast('Restored shop/db');
  expect([await orders(), await startedAt('shop-cache-1')]).toEqual([7, started]);
});

test('the status bar is back after a reload, with the view closed', async () => {
  await editor.activityIcon('Explorer').click();
  await editor.reload();
  await shop.db.query('DELETE FROM orders');
  await expect.poll(() => editor.statusItem.innerText()).toContain('db: seven orders, changed');
});
