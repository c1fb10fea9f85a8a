// The helper's socket: one for each user, Docker and version, which only that user and root can use.
import { once } from 'node:events';
import { chmodSync, chownSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { peerUid, tryLockFile } from '../../../native';
import { hasCode, VERSION } from '../../protocol';
import { helperPaths } from '../../protocol/launch';
import { log } from '../context/log';
import { startWatchdogProcess } from '../jobs/watchdog/process';
import { HelperContext } from '../operations/context';
import { Helper } from './helper';

const PROOF_LIMIT_MS = 5000;

/** False when another helper already serves there. */
export async function serve(uid: number, dockerSocket: string): Promise<boolean> {
  const context = new HelperContext(dockerSocket, {
    startWatchdog: () => startWatchdogProcess(dockerSocket),
  });
  await requireOwnData(context);
  const files = helperPaths(uid, dockerSocket);
  const sole = await lockUnlessServed(files);
  if (!sole) return false;

  const server = createServer((socket) => {
    if ([0, uid].includes(peerUid(socket))) helper.accept(socket);
    else socket.destroy();
  });
  const leave = (): void => {
    server.close();
    sole[Symbol.dispose]();
  };
  const helper = new Helper(context, { uid, logPath: files.log, leave });
  rmSync(files.socket, { force: true });
  await once(server.listen(files.socket), 'listening');
  chownSync(files.socket, uid, 0);
  chmodSync(files.socket, 0o600);
  log(`Rewind ${VERSION} serves user ${uid} for ${dockerSocket}`);
  return true;
}

/**
 * Refuses to start where Docker's data is on another machine. If Docker is down, it starts anyway.
 */
async function requireOwnData(context: HelperContext): Promise<void> {
  await Promise.race([context.dataRoot(), sleep(PROOF_LIMIT_MS)]).catch((error: unknown) => {
    if (hasCode(error, 'unsupportedSetup')) throw error;
  });
}

/** Undefined if another helper answers at the socket. It waits for one that is starting or leaving. */
async function lockUnlessServed(files: {
  lock: string;
  socket: string;
}): Promise<Disposable | undefined> {
  for (let tries = 0; tries < 500; tries++) {
    const lock = tryLockFile(files.lock, ['helper']);
    if (lock) return lock;
    const socket = connect(files.socket);
    try {
      await once(socket, 'connect');
      return undefined;
    } catch {
      await sleep(20);
    } finally {
      socket.destroy();
    }
  }
  throw new Error(`Another helper holds ${files.lock} but does not answer`);
}
