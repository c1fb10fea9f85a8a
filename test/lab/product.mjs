import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ask, connectHelper, containedSocket } from './rpc.mjs';
import { attempt, ROOT, sh, until } from '../../scripts/shell.mjs';

export const CLI = join(ROOT, 'dist/cli.js');

/** Runs the real command. Gives { code, stdout, stderr }. */
export const rewind = (args, options) => attempt(process.execPath, [CLI, ...args], options);

/** Runs a command that must succeed, and gives its JSON output. */
export async function rewindJson(...args) {
  const { code, stdout, stderr } = await rewind([...args, '--json']);
  if (code !== 0) throw new Error(`db-rewind ${args.join(' ')} failed:\n${stderr}${stdout}`);
  return JSON.parse(stdout);
}

/** Runs a command that must fail with exit code 1, and gives its error. */
export async function rewindError(...args) {
  const { code, stdout } = await rewind([...args, '--json']);
  if (code !== 1) throw new Error(`db-rewind ${args.join(' ')} gave ${code}:\n${stdout}`);
  return JSON.parse(stdout).error;
}

/** Of a helper's status. */
export const isIdle = ({ operations, backgroundJobs }) => !operations && !backgroundJobs;

/** Watches on one connection where it can: starting the command each time would load the machine. */
export async function helperIdle() {
  const helper = process.env.DOCKER_HOST
    ? undefined
    : await connectToRunning().catch(() => undefined);
  const hasFinished = async () => {
    const status = await helper?.call('status').catch(() => undefined);
    return isIdle(status ?? (await rewindJson('helper', 'status')));
  };
  try {
    await until('the helper to finish its background work', hasFinished, {
      limitMs: 900_000,
      everyMs: 50,
    });
  } finally {
    helper?.close();
  }
}

const connectToRunning = async () =>
  connectHelper(process.env.REWIND_LAUNCHER === 'container' ? await containedSocket() : undefined);

/** All that a process has read, from the disk or the cache. What it has copied counts too. */
export const bytesReadBy = (pid) =>
  Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))[1]);

const checksummed = new Set();

/** Makes a request about a container. Gives its result, and how much the helper read for it. */
export async function readDuring(container, verb, params) {
  // Otherwise the helper would work out their checksums whenever it is idle.
  for (const { id } of await rewindJson('list', container, '--all')) {
    if (!checksummed.has(id)) await ask('verify', { container, name: id, record: true });
    checksummed.add(id);
  }
  await helperIdle();
  const { pid } = await ask('status');
  const before = bytesReadBy(pid);
  const result = await ask(verb, { container, ...params });
  return { result, bytes: bytesReadBy(pid) - before };
}

/** Leaves a project's snapshot as releases before 0.9 could: without one database's part. */
export const deletePart = ({ store }, { id }) =>
  sh('mv "$1"/manifests/*."$2".json "$1"/trash/', store, id);
