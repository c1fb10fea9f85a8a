// The helper's socket: one for each user and Docker, which only that user and root can use.
import { once } from 'node:events';
import { chmodSync, chownSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createMessageConnection } from 'vscode-jsonrpc/node';
import { peerUid, tryLockFile } from '../../../native';
import { RewindError, VERSION, wireName } from '../../protocol';
import { startWatchdogProcess } from '../jobs/watchdog/process';
import { HelperContext } from '../operations/context';
import { Helper } from './helper';
import { log } from './log';
import { runtimeFiles, type RuntimeFiles } from './runtime';

const PROOF_LIMIT_MS = 5000;

/** False when another helper already serves there. */
export async function serve(uid: number, dockerSocket: string, idleMs?: number): Promise<boolean> {
  process.umask(0o077);
  const context = new HelperContext(dockerSocket, log, {
    startWatchdog: () => startWatchdogProcess(dockerSocket),
  });
  await requireOwnData(context);
  const files = runtimeFiles(uid, dockerSocket);
  const sole = await becomeSole(files);
  if (!sole) return false;
  writeFileSync(files.version, VERSION);
  chmodSync(files.version, 0o644);

  const server = createServer((socket) => {
    if ([0, uid].includes(peerUid(socket))) helper.accept(socket);
    else socket.destroy();
  });
  const leave = (): void => {
    server.close();
    sole[Symbol.dispose]();
  };
  const helper = new Helper(context, {
    uid,
    logPath: files.log,
    idleMs,
    leave,
  });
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
    if (error instanceof RewindError && error.code === 'unsupportedSetup') throw error;
  });
}

/** Waits out a helper that is starting or leaving, and asks an older one to leave. */
async function becomeSole(files: RuntimeFiles): Promise<Disposable | undefined> {
  for (let tries = 0; tries < 500; tries++) {
    const lock = tryLockFile(files.lock, ['helper']);
    if (lock) return lock;
    const socket = connect(files.socket);
    try {
      await once(socket, 'connect');
      const theirs = readFileSync(files.version, 'utf8');
      if (theirs.localeCompare(VERSION, 'en', { numeric: true }) >= 0) return undefined;
      const connection = createMessageConnection(socket, socket);
      connection.listen();
      await Promise.race([connection.sendRequest(wireName('stop'), {}), sleep(1000)]);
    } catch {
      await sleep(20);
    } finally {
      socket.destroy();
    }
  }
  throw new Error(`Another helper holds ${files.lock} but does not answer`);
}
