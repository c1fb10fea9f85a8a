// Restoring before tests and following git branches, clicked through in a browser.
import { readFileSync, writeFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { startDockerHost } from '../lab/docker-host.mjs';
import { rewindJson } from '../lab/product.mjs';
import { makeShop, recordOrders, SEEDED } from './support/shop.mjs';
import { openWorkbench } from './support/workbench.mjs';

let dockerHost, shop, editor;
const read = (path) => readFileSync(`${shop.folder}/${path}`, 'utf8');
const saved = async () =>
  (await rewindJson('list', 'shop/db', '--all')).filter(({ kind }) => kind === 'automatic');
const savedNames = async () => (await saved()).map(({ name }) => name).sort();
const logged = async (pattern) => (await editor.log()).match(pattern) ?? [];

beforeAll(async () => {
  dockerHost = await startDockerHost();
  shop = await makeShop();
  shop.write(
    '.vscode/tasks.json',
    `{
    // Ours.
    "version": "2.0.0",
    "tasks": [
        { "label": "lint", "type": "shell", "command": "true" },
        {
            "label": "unit",
            "type": "shell",
            "command": "${recordOrders('shop-db-1')}",
            "group": { "kind": "test", "isDefault": true } // Keep this.
        }
    ]
}
`,
  );
  [editor] = await Promise.all([openWorkbench(shop.folder), shop.up()]);
  await rewindJson('snapshot', 'shop/db', 'seeded');
});
afterEach((context) => editor.tidy(context));
afterAll(async () => {
  await editor?.stop();
  await dockerHost?.stop();
});

test('Restore Before Tests wires tasks.json, and the test task then sees the snapshot', async () => {
  await editor.command('Rewind: Restore Before Tests…');
  const onFork = editor.choice('Run them on a fork').locator('.label-description');
  expect(await editor.tooltip('a fork', onFork)).toContain('your data alone');
  await editor.choose('Restore first');
  expect(await editor.choices('Choose the task')).toEqual(['unit', 'lint', 'New test task…']);
  await editor.choose('unit');
  await editor.toast('now restores “seeded” first');
  expect(read('.vscode/tasks.json')).toContain(
    '}, // Keep this.\n            "dependsOn": "restore db to seeded"\n',
  );
  await editor.clearToasts();

  await shop.db.set('spoiled');
  await editor.command('Tasks: Run Test Task');
  await expect.poll(() => read('seen')).toBe(`${SEEDED.join('\n')}\n`);
  await editor.showView();
  await editor.row('seeded').waitFor();
});

test('a failed task says why in its terminal', async () => {
  await rewindJson('rename', 'shop/db', 'seeded', 'renamed');
  await editor.command('Tasks: Run Test Task');
  await expect.poll(() => editor.terminalText()).toMatch(/no snapshot.*seeded/i);
  await editor.capture('task-failed');
});

test('branches are not followed until the offer at a switch is taken up', async () => {
  // The line about following would have been written at activation, before this one.
  await expect.poll(() => editor.log()).toContain('Connected to the helper');
  expect(await editor.log()).not.toContain('Following the branches');
  await shop.git('switch', '-qc', 'unfollowed');

  await editor.toast('keep each branch’s data apart');
  await editor.capture('branch-offer');
  await editor.clickToast('keep each branch’s data apart', 'Follow Branches');
  await expect.poll(() => read('.vscode/settings.json')).toContain('"rewind.followBranches": true');
  await expect
    .poll(async () => {
      await editor.command('Rewind: Show Log');
      return editor.page.locator('.part.panel').innerText();
    })
    .toMatch(/Following\sthe\sbranches/);
  // Switches are handled in order: once the second is saved, the first would have been.
  await shop.git('switch', '-q', 'main');
  await expect.poll(savedNames).toContain('branch: unfollowed');
  expect(await savedNames()).toEqual(['branch: unfollowed']);
  await rewindJson('delete', 'shop/db', 'branch: unfollowed');
});

test('a switch saves the branch left, and offers the state of the branch entered', async () => {
  await shop.db.set('on main');
  await shop.git('switch', '-qc', 'feature/login');
  await expect.poll(savedNames).toEqual(['branch: main']);
  await shop.db.set('on feature');

  await shop.git('switch', '-q', 'main');
  await editor.toast('state saved for branch “main”');
  await editor.capture('branch');
  expect(await shop.db.items()).toEqual(['on feature']);
  await editor.clickToast('state saved for branch “main”', 'Restore');
  await editor.toast('Restored project shop to “branch: main”');
  expect(await shop.db.items()).toEqual(['on main']);
});

test('passing through a branch keeps its saved state', async () => {
  await shop.git('switch', '-q', 'feature/login');
  await editor.toast('state saved for branch “feature/login”');
  await shop.git('switch', '-q', 'main');
  await editor.clickToast('state saved for branch “main”', 'Keep Current Data');
  await editor.clickToast('state saved for branch “feature/login”', 'Restore');
  await editor.toast('nothing was restored');
  expect(await shop.db.items()).toEqual(['on main']);

  await rewindJson('restore', 'shop/db', 'branch: feature/login');
  expect(await shop.db.items()).toEqual(['on feature']);
});

test('a reload forgets neither whose data is live nor the offer', async () => {
  await rewindJson('restore', 'shop/db', 'branch: main');
  await shop.db.set('new on main');
  await shop.git('switch', '-q', 'feature/login');
  await editor.toast('state saved for branch “feature/login”');

  await editor.reload();
  await editor.toast('state saved for branch “feature/login”');
  await shop.git('switch', '-q', 'main');
  await editor.clickToast('state saved for branch “main”', 'Keep Current Data');
  await rewindJson('restore', 'shop/db', 'branch: feature/login');
  expect(await shop.db.items()).toEqual(['on feature']);

  await editor.command('Rewind: Focus on Databases View');
  await editor.fold('Earlier undo points', { open: true });
  await editor.sidebar
    .getByRole('treeitem', { name: 'Before restoring branch: main' })
    .first()
    .waitFor();
  expect(await editor.row('branch: main').last().innerText()).toMatch(/ · replaced$/);
  await editor.capture('undo-points');
});

test('a detached HEAD and a rebase trigger nothing', async () => {
  const SAVING = /(?<=Saving project shop for branch ).*/g;
  const [NO_BRANCH, SAME_BRANCH] = [/is on no branch/g, /has not switched branches/g];
  const savesBefore = (await logged(SAVING)).length;
  /** Keeps HEAD where `move` has put it until the extension has logged `verdict` about it. */
  async function seen(verdict, move) {
    const looks = (await logged(verdict)).length;
    await move();
    await expect.poll(async () => (await logged(verdict)).length).toBeGreaterThan(looks);
  }
  await shop.git('commit', '-q', '--allow-empty', '-m', 'More');
  await seen(NO_BRANCH, () => shop.git('switch', '-q', '--detach', 'feature/login'));
  await seen(SAME_BRANCH, () => shop.git('switch', '-q', 'main'));
  const wait = 'until [ -e .git/go-on ]; do sleep 0.1; done';
  let rebase;
  await seen(NO_BRANCH, () => {
    rebase = shop.git('rebase', '--force-rebase', '--exec', wait, 'feature/login');
  });
  await seen(SAME_BRANCH, () => {
    writeFileSync(`${shop.folder}/.git/go-on`, '');
    return rebase;
  });

  // A real switch is handled after whatever the others set off.
  await shop.git('switch', '-q', 'feature/login');
  await editor.toast('state saved for branch “feature/login”');
  await expect.poll(async () => (await logged(SAVING)).slice(savesBefore)).toEqual(['“main”']);
});
