// The extension through the editor's API, in the workspace that api.test.mjs has made.
const assert = require('node:assert/strict');
const { execFile } = require('node:child_process');
const { readFileSync, rmSync } = require('node:fs');
const { join } = require('node:path');
const { promisify } = require('node:util');
const { beforeEach, it } = require('mocha');
const { commands, debug, extensions, tasks, workspace } = require('vscode');

const [folder] = workspace.workspaceFolders;
const SEEN = join(folder.uri.fsPath, 'seen');
const SEEDED = 'apple\npear\n';

async function sql(statement, service = 'db') {
  const psql = ['exec', '-u', 'postgres', `shop-${service}-1`, 'psql', '-Atc', statement];
  return (await promisify(execFile)('docker', psql)).stdout;
}
const items = (service) => sql('SELECT item FROM orders ORDER BY 1', service);
const spoil = (service) => sql("UPDATE orders SET item = 'spoiled'", service);

const ended = (name) =>
  new Promise((resolve) => {
    const listener = tasks.onDidEndTaskProcess(({ execution, exitCode }) => {
      if (execution.task.name !== name) return;
      listener.dispose();
      resolve(exitCode);
    });
  });

/** Runs a task by its label, and gives the exit code of `last`. */
async function runTask(name, last = name) {
  const end = ended(last);
  // Fetching every type would start every other extension that provides tasks.
  const own = (await tasks.fetchTasks({ type: 'rewind' })).find((task) => task.name === name);
  if (own) await tasks.executeTask(own);
  else await commands.executeCommand('workbench.action.tasks.runTask', name);
  return end;
}

beforeEach(() => rmSync(SEEN, { force: true }));

it('registers every command of the manifest', async () => {
  const extension = extensions.getExtension('db-rewind.db-rewind');
  await extension.activate();
  const registered = await commands.getCommands();
  const declared = extension.packageJSON.contributes.commands.map(({ command }) => command);
  assert.deepEqual(
    declared.filter((id) => !registered.includes(id)),
    [],
  );
});

it('a snapshot task saves, and refuses a taken name unless forced', async () => {
  assert.equal(await runTask('save'), 0);
  assert.equal(await runTask('save'), 1);
  assert.equal(await runTask('save again'), 0);
});

it('the Restore command brings the rows back', async () => {
  await spoil();
  // With no question to follow, it shows its list of one.
  const accept = () => commands.executeCommand('workbench.action.acceptSelectedQuickOpenItem');
  const accepting = setInterval(accept, 100);
  await commands.executeCommand('rewind.restore');
  clearInterval(accepting);
  assert.equal(await items(), SEEDED);
});

it('detects tasks for the workspace’s databases, and they run', async () => {
  const detect = async (start) =>
    (await tasks.fetchTasks({ type: 'rewind' })).find(({ name }) => name.startsWith(start));
  assert.ok(await detect('snapshot this project'));
  assert.equal(await runTask('snapshot ledger'), 0);
  await spoil('ledger');
  assert.equal(await runTask((await detect('restore ledger to ')).name), 0);
  assert.equal(await items('ledger'), SEEDED);
});

it('a test task that depends on a restore sees the snapshot', async () => {
  await spoil();
  assert.equal(await runTask('test'), 0);
  assert.equal(readFileSync(SEEN, 'utf8'), SEEDED);
});

it('a failed restore stops the tests', async () => {
  const started = [];
  const listener = tasks.onDidStartTask(({ execution }) => started.push(execution.task.name));
  const exitCode = await runTask('doomed test', 'reset to nothing');
  // The editor starts a task as soon as its dependency ends, so before these have both run.
  await runTask('test');
  listener.dispose();
  assert.deepEqual(started, ['reset to nothing', 'restore db to seeded', 'test']);
  assert.equal(exitCode, 1);
});

it('a task that breaks the schema fails', async () => {
  assert.equal(await runTask('no target'), 1);
});

it('a restore works as a preLaunchTask', async () => {
  await spoil();
  const over = new Promise((resolve) => debug.onDidTerminateDebugSession(resolve));
  assert.equal(await debug.startDebugging(folder, 'debug tests'), true);
  await over;
  assert.equal(readFileSync(SEEN, 'utf8'), SEEDED);
});

it('tasks save and restore a whole project', async () => {
  assert.equal(await runTask('save all'), 0);
  await Promise.all([spoil('db'), spoil('ledger')]);
  assert.equal(await runTask('reset all'), 0);
  assert.deepEqual(await Promise.all([items('db'), items('ledger')]), [SEEDED, SEEDED]);
});
