// npm run bench:editor: activation time, and the tree with 100 containers and 1,000 snapshots.
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { docker } from '../lab/daemon.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { helperIdle } from '../lab/product.mjs';
import { until } from '../../scripts/shell.mjs';
import { openWorkbench } from './support/workbench.mjs';

const CONTAINERS = 100;
const SNAPSHOTS_EACH = 10;
const RUNS = 5;
/** For the editor's other extensions to finish starting. */
const START_UP_MS = 5000;
const ACTIVATION_TARGET_MS = 50;

process.env.REWIND_STANDBY = 'off';
const { snapshot } = createRequire(import.meta.url)('db-rewind');
const nameOf = (index) => `db-${String(index).padStart(3, '0')}`;

const dockerHost = await startDockerHost();
console.error(`Making ${CONTAINERS} containers and ${CONTAINERS * SNAPSHOTS_EACH} snapshots`);
for (let index = 0; index < CONTAINERS; index++) {
  // Docker fills the new volume with the image's few files at that path.
  const volume = `${nameOf(index)}:/etc/apt`;
  await docker('create', '--name', nameOf(index), '-v', volume, 'debian:bookworm', 'true');
  for (let each = 0; each < SNAPSHOTS_EACH; each++) await snapshot(nameOf(index), `state ${each}`);
}
await helperIdle();

const samples = {};
const record = (name, ms) => (samples[name] ??= []).push(ms);

/**
 * Times the loading and activation of the installed code. The editor's own figure spans an await,
 * and so includes whichever other extensions start at that moment.
 */
function timeActivation(home) {
  const installed = readdirSync(`${home}/extensions`).find((name) => name.startsWith('db-rewind'));
  const dist = `${home}/extensions/${installed}/dist`;
  renameSync(`${dist}/extension.js`, `${dist}/timed.js`);
  writeFileSync(
    `${dist}/extension.js`,
    `exports.activate = (context) => {
       const started = performance.now();
       require('./timed.js').activate(context);
       require('fs').writeFileSync(${JSON.stringify(`${home}/activation`)}, String(performance.now() - started));
     };`,
  );
}

async function openWindow(run) {
  const editor = await openWorkbench(scratchFolder('workspace'), { beforeOpening: timeActivation });
  const { page, home } = editor;
  /** Polls in the page at every frame, which Playwright's own waits are too coarse for. */
  async function time(name, act, selector, text) {
    const started = performance.now();
    await act();
    const isShown = ([where, what]) =>
      [...globalThis.document.querySelectorAll(where)].some((each) => each.textContent === what);
    await page.waitForFunction(isShown, [`${selector} .label-name`, text]);
    record(name, performance.now() - started);
  }

  record('activation', await until('activation', () => Number(readFileSync(`${home}/activation`))));
  await sleep(START_UP_MS);
  await time('first tree', () => editor.showView(), '.sidebar', nameOf(0));
  await time('unfold', () => editor.row(nameOf(0)).click(), '.sidebar', 'state 9');
  await snapshot(nameOf(0), `new ${run}`);
  await time('update', () => {}, '.sidebar', `new ${run}`);
  await page.keyboard.press('F1');
  await page.keyboard.insertText('Rewind: Rename');
  await editor.choice('Rewind: Rename Snapshot…').waitFor();
  await time('picker', () => page.keyboard.press('Enter'), '.quick-input-widget', `new ${run}`);
  await editor.stop();
}

for (let run = 0; run < RUNS; run++) await openWindow(run);
await dockerHost.stop();

const figures = Object.entries(samples).map(([name, times]) => {
  const sorted = times.map(Math.round).sort((a, b) => a - b);
  return [name, { 'median ms': sorted[Math.floor(RUNS / 2)], 'worst ms': sorted.at(-1) }];
});
const table = Object.fromEntries(figures);
console.table(table);
const met = table.activation['median ms'] < ACTIVATION_TARGET_MS;
console.log(`Activation under ${ACTIVATION_TARGET_MS} ms: ${met ? 'met' : 'MISSED'}`);
process.exitCode = met ? 0 : 1;
