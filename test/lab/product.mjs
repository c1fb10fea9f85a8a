import { join } from 'node:path';
import { connectHelper, containedSocket } from './rpc.mjs';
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

/** Leaves a project's snapshot as releases before 0.9 could: without one database's part. */
export const deletePart = ({ store }, { id }) =>
  sh('mv "$1"/manifests/*."$2".json "$1"/trash/', store, id);
