import { readFile } from 'node:fs/promises';
import { constants } from 'node:os';
import * as native from '../../../native';
import { parseMounts } from '../util/mountinfo';
import type { ProcessControl } from './inside';
import { at, isGone, withProcessFd, readNow } from './pinned';
import { parseExitStatus, parsePending, parseProcess } from './proc-text';

const ifGone =
  <T>(value: T) =>
  (error: unknown): T => {
    if (isGone(error)) return value;
    throw error;
  };

export const directControl: Omit<ProcessControl, 'seesAll' | 'lookAgain'> = {
  suspend: (process, limitMs) =>
    withProcessFd(process, async (fd) => {
      await native.sendSignal(fd, constants.signals.SIGSTOP);
      return native.awaitSuspended(fd, limitMs);
    }).catch(isGone),

  suspendWhileWaiting: (process, limitMs) =>
    withProcessFd(process, (fd) => native.suspendWhileWaiting(fd, limitMs)).catch(() => false),

  awaitExit: (process, limitMs) =>
    withProcessFd(process, async (fd) =>
      (await native.awaitExit(fd, process.pid, limitMs))
        ? parseExitStatus(readNow(fd, 'stat'))
        : undefined,
    ).catch(ifGone(0)),

  isSuspended: (process) =>
    withProcessFd(process, (fd) =>
      Promise.resolve(parseProcess(readNow(fd, 'stat'), '')?.isSuspended === true),
    ).catch(ifGone(false)),

  writeCalls: (process) =>
    withProcessFd(process, (fd) => readFile(at(fd, 'io'), 'utf8')).then(
      (text) => Number(/^syscw: (\d+)/m.exec(text)?.[1]) || undefined,
      () => undefined,
    ),

  mountPoints: (process) =>
    withProcessFd(process, (fd) => readFile(at(fd, 'mountinfo'), 'utf8')).then(
      (text) => parseMounts(text).map(({ path }) => path),
      ifGone([]),
    ),

  isPending: (process, signal) =>
    withProcessFd(process, (fd) =>
      Promise.resolve(parsePending(readNow(fd, 'status'), constants.signals[signal])),
    ).catch(ifGone(false)),

  holdConnections: (process, hold) =>
    withProcessFd(process, (fd) => native.holdConnections(fd, process.pid, hold)).then(
      () => true,
      () => false,
    ),

  listen: (process, address, port) =>
    withProcessFd(process, (fd) => native.listenTcp(fd, address, port)),

  connectFrom: (process, source, port) =>
    withProcessFd(process, (fd) => native.connectTcp(fd, '127.0.0.1', port, source)),
};
