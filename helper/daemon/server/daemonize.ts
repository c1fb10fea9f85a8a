import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  fchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  statSync,
  truncateSync,
} from 'node:fs';
import { RUNTIME_DIRECTORY } from '../../protocol';
import { helperPaths, NODE_FLAGS } from '../../protocol/launch';

const MAX_LOG_BYTES = 1 << 20;

/** Starts the helper in a session of its own and returns once it listens, so that sudo can exit. */
export async function daemonize(uid: number, dockerSocket: string): Promise<void> {
  mkdirSync(RUNTIME_DIRECTORY, { recursive: true });
  const folder = lstatSync(RUNTIME_DIRECTORY);
  if (!folder.isDirectory() || folder.uid !== 0)
    throw new Error(`${RUNTIME_DIRECTORY} does not belong to root`);
  chmodSync(RUNTIME_DIRECTORY, 0o755);
  const files = helperPaths(uid, dockerSocket);
  const log = openSync(files.log, 'a', 0o400);
  fchownSync(log, uid, 0);
  if (statSync(files.log).size > MAX_LOG_BYTES) truncateSync(files.log);
  const logged = statSync(files.log).size;
  const flags = [...NODE_FLAGS, ...process.execArgv];
  // It has no use for its user's environment.
  const { ELECTRON_RUN_AS_NODE, TZ } = process.env;
  const child = spawn(
    process.execPath,
    [...flags, __filename, 'serve', String(uid), dockerSocket],
    {
      cwd: '/',
      detached: true,
      env: { ELECTRON_RUN_AS_NODE, TZ },
      stdio: ['ignore', log, log, 'ipc'],
    },
  );
  const [outcome] = (await Promise.race([
    once(child, 'message'),
    once(child, 'exit'),
  ])) as unknown[];
  if (outcome !== 'listening' && outcome !== 0)
    throw new Error(readFileSync(files.log).subarray(logged).toString().slice(-1500));
}
