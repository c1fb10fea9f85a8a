import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, until } from '../../../scripts/shell.mjs';
import { startCodeServer } from './code-server.mjs';

const exactly = (text) => new RegExp(`^${text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}$`);

/** Opens a folder in the editor, with Rewind installed from its VSIX. */
export async function openWorkbench(folder, options) {
  const server = await startCodeServer(options);
  options?.beforeOpening?.(server.home);
  await server.page.addInitScript(letClicksThroughTooltips);
  await server.page.goto(`http://${server.address}/?folder=${encodeURIComponent(folder)}`);
  const workbench = new Workbench(server);
  await workbench.activityIcon('Rewind').waitFor();
  return workbench;
}

/**
 * Runs in the page. A tooltip opens wherever the pointer was left, and may cover the next target.
 * A person moves off it, but Playwright moves only once the target is free, and so waits for ever.
 */
function letClicksThroughTooltips() {
  const sheet = new globalThis.CSSStyleSheet();
  sheet.replaceSync(
    '.context-view:has(.monaco-hover) { &, * { pointer-events: none !important } }',
  );
  globalThis.document.adoptedStyleSheets.push(sheet);
}

/** What a person sees of the editor, and does to it. */
class Workbench {
  constructor({ page, home, stop }) {
    Object.assign(this, { page, home, stop, lastToastAt: 0 });
    this.sidebar = page.locator('.part.sidebar');
    this.quickInput = page.locator('.quick-input-widget');
    this.dialog = page.locator('.monaco-dialog-box');
    this.toasts = page.locator('.notifications-toasts .notification-list-item');
    this.statusItem = page.locator('[id="db-rewind.db-rewind.rewind.lastUsed"]');
  }

  activityIcon(name) {
    return this.page.locator(`.activitybar a.action-label[aria-label^="${name}"]`);
  }

  async reload() {
    await this.page.reload();
    await this.activityIcon('Rewind').waitFor();
  }

  async showView() {
    await this.activityIcon('Rewind').click();
  }

  async welcome(text) {
    const welcome = this.sidebar.locator('.welcome-view-content', { hasText: text });
    await welcome.waitFor();
    return welcome;
  }

  row(label) {
    const name = this.page.locator('.label-name', { hasText: exactly(label) });
    return this.sidebar.locator('.monaco-list-row', { has: name });
  }

  /** The visible rows, top to bottom, indented by a space for each level. */
  rows() {
    return this.sidebar
      .locator('.monaco-list-row')
      .evaluateAll((rows) =>
        rows
          .sort((a, b) => a.dataset.index - b.dataset.index)
          .map(
            (row) => ' '.repeat(row.ariaLevel - 1) + row.querySelector('.label-name').textContent,
          ),
      );
  }

  /** The rows whose text does not fit the sidebar's width. */
  clippedRows() {
    return this.sidebar
      .locator('.monaco-list-row .monaco-icon-label-container')
      .evaluateAll((labels) =>
        labels
          .filter((each) => each.scrollWidth > each.clientWidth)
          .map((each) => each.textContent),
      );
  }

  /** A refresh may spoil the click, so it is repeated. */
  async fold(label, { open }) {
    await until(`${label} to ${open ? 'unfold' : 'fold'}`, async () => {
      const wanted = this.row(label).and(this.page.locator(`[aria-expanded="${open}"]`));
      if (!(await wanted.isVisible())) await this.row(label).click();
      await wanted.waitFor({ timeout: 2000 });
      return true;
    });
  }

  description(label) {
    return this.row(label).locator('.label-description').textContent();
  }

  /** Returns once `outcome` shows. By default that is any dialog, or a question not about the row. */
  async clickInline(label, title, outcome) {
    await this.untilItHasItsRow(`the ${title} button of ${label}`, outcome, async () => {
      await this.row(label).hover({ timeout: 5000 });
      await this.row(label)
        .getByRole('button', { name: title, exact: true })
        .click({ timeout: 2000 });
    });
  }

  async clickMenu(label, title, outcome) {
    await this.untilItHasItsRow(`${title} in the menu of ${label}`, outcome, async () => {
      await this.row(label).click({ button: 'right' });
      try {
        await this.page.getByRole('menuitem', { name: title }).hover({ timeout: 10_000 });
        // Rows move when one is added, so the menu may be that of a neighbour.
        await this.row(label).and(this.page.locator('.focused')).waitFor({ timeout: 2000 });
      } catch (error) {
        await this.page.keyboard.press('Escape');
        throw error;
      }
      await this.page.keyboard.press('Enter');
    });
  }

  /**
   * Repeats a click on a row that a refresh has spoiled. The row may be replaced mid-click. Or the
   * editor sends the command without its row, and Rewind asks the question that the row answers.
   */
  async untilItHasItsRow(what, outcome, click) {
    const question = this.page.getByPlaceholder(
      /^Choose (a database|a snapshot|a fork|snapshots of|what to keep)/,
    );
    const shown = (locator) => locator.filter({ visible: true }).first();
    const wanted = outcome ?? this.dialog.or(this.quickInput.filter({ hasNot: question }));
    let hasClicked = false;
    await this.pause();
    await until(what, async () => {
      if (hasClicked && (await shown(wanted).isVisible())) return true;
      if (await shown(question).isVisible()) await this.page.keyboard.press('Escape');
      // A busy row takes no click.
      await this.sidebar
        .locator('.monaco-list-row .codicon-loading')
        .first()
        .waitFor({ state: 'detached' });
      await click();
      hasClicked = true;
      await shown(wanted.or(question)).waitFor({ timeout: 30_000 });
    });
  }

  /** Of the tree's row, unless `target` is given. It stays open, and may cover the next row. */
  async tooltip(label, target = this.row(label).locator('.label-name')) {
    return until(`the tooltip of ${label}`, async () => {
      // Away, to a place with no tooltip of its own.
      await this.page.mouse.move(24, 400);
      const hover = this.page.locator('.monaco-hover:visible');
      await hover.waitFor({ state: 'detached', timeout: 3000 });
      await target.hover({ position: { x: 4, y: 8 } });
      await hover.waitFor({ timeout: 3000 });
      // Within the wait, because a row that is drawn again closes its tooltip.
      return hover.innerText({ timeout: 3000 });
    });
  }

  /** As a person would. VS Code shows no more than three toasts in 800 ms, progress included. */
  async pause() {
    await sleep(Math.max(0, this.lastToastAt + 850 - Date.now()));
  }

  async command(title) {
    await this.pause();
    // The palette closes when something else, such as a task's terminal, takes the focus.
    await until(`the command ${title}`, async () => {
      await this.page.keyboard.press('F1');
      await this.quickInput.locator('input[type=text]').fill(`>${title}`, { timeout: 3000 });
      await this.choice(title).waitFor({ timeout: 3000 });
      await this.choice(title).click({ timeout: 10_000 });
      return true;
    });
  }

  choice(label) {
    const name = this.page.locator('.label-name', { hasText: exactly(label) });
    return this.quickInput.locator('.monaco-list-row', { has: name }).first();
  }

  async choose(label) {
    await this.choice(label).click();
  }

  /** Waits for the picker with this placeholder, and gives its rows' labels. */
  async choices(placeholder) {
    await this.quickInput.getByPlaceholder(placeholder).waitFor();
    const labels = this.quickInput.locator('.quick-input-list-row:first-child .label-name');
    await labels.first().waitFor();
    return labels.allTextContents();
  }

  /** Waits for the input box that shows `text`, and answers it. */
  async answer(text, value) {
    await this.quickInput.filter({ hasText: text }).waitFor();
    await this.quickInput.locator('.quick-input-box input').fill(value);
    await this.page.keyboard.press('Enter');
  }

  async chooseFile(path) {
    await this.choose(basename(path));
  }

  async confirm(button) {
    await this.dialog.waitFor();
    // A progress toast may have come and gone.
    this.lastToastAt = Date.now();
    await this.pause();
    await this.dialog.getByRole('button', { name: button, exact: true }).click();
  }

  toastWith(text) {
    return this.toasts.filter({ hasText: text });
  }

  async toast(text) {
    const toast = this.toastWith(text).first();
    await toast.waitFor();
    this.lastToastAt = Date.now();
    return toast;
  }

  async clickToast(text, button) {
    const toast = await this.toast(text);
    await this.pause();
    await toast.getByRole('button', { name: button, exact: true }).click();
  }

  async clearToasts() {
    await this.command('Notifications: Clear All Notifications');
    await this.toasts.first().waitFor({ state: 'detached' });
  }

  async documentText() {
    const lines = this.page.locator('.editor-instance .view-line');
    return (await lines.allTextContents()).join('\n').replaceAll('\u00a0', ' ');
  }

  async terminalText() {
    const rows = await this.page.locator('.xterm-rows:visible > div').allTextContents();
    return rows.join('\n').replaceAll('\u00a0', ' ');
  }

  async typeInTerminal(prompt, text) {
    await until(`the prompt ${prompt}`, async () => prompt.test(await this.terminalText()));
    await this.page.locator('.xterm:visible').click();
    await this.page.keyboard.type(`${text}\n`);
  }

  /** All of Rewind's log, of which the panel shows only the end. */
  log() {
    return run('find', [this.home, '-name', 'Rewind.log', '-exec', 'cat', '{}', '+']);
  }

  /** With REWIND_TEST_SCREENSHOTS naming a folder, saves the window in both themes. */
  async capture(name, pose) {
    const folder = process.env.REWIND_TEST_SCREENSHOTS;
    for (const colorScheme of folder ? ['dark', 'light'] : []) {
      await this.page.emulateMedia({ colorScheme });
      await this.page
        .locator(`.monaco-workbench.${colorScheme === 'dark' ? 'vs-dark' : 'vs'}`)
        .waitFor();
      await sleep(400);
      await pose?.();
      await this.page.screenshot({ path: join(folder, `${name}-${colorScheme}.png`) });
    }
  }

  /** For `afterEach`: shows what a failed test saw, and leaves nothing open for the next. */
  async tidy({ task }) {
    const folder = process.env.REWIND_TEST_SCREENSHOTS;
    if (task.result?.state === 'fail') {
      console.log(await this.page.locator('.monaco-workbench').innerText());
      console.log(await this.log());
      if (folder) await this.page.screenshot({ path: join(folder, `failed ${task.name}.png`) });
    }
    await this.page.keyboard.press('Escape');
    if ((await this.toasts.count()) > 0) await this.clearToasts();
  }
}
