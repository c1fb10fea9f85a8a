// Other processes. A `process` is a descriptor of its folder in /proc, which the caller keeps open.
import { Socket } from 'node:net';
import { addon, coded } from './addon';

/** Three of a process's files in /proc. They are empty if it has gone meanwhile. */
export interface ProcessTexts {
  stat: string;
  cmdline: string;
  cgroup: string;
}

export async function listProcesses(cgroupPart: string): Promise<ProcessTexts[]> {
  const texts = await coded(addon().listProcesses(cgroupPart));
  return Array.from({ length: texts.length / 3 }, (_, index) => {
    const [stat = '', cmdline = '', cgroup = ''] = texts.slice(3 * index, 3 * index + 3);
    return { stat, cmdline, cgroup };
  });
}

export async function listOpenFiles(
  process: number,
): Promise<{ path: string; writable: boolean }[]> {
  const texts = await coded(addon().listOpenFiles(process));
  return texts.map((text) => ({ path: text.slice(1), writable: text.startsWith('w') }));
}

/** An O_PATH descriptor for a path in that process's root. The caller closes it. */
export const pinInRoot = async (process: number, path: string): Promise<number> =>
  (await coded(addon().pinInRoot(process, path))).fd;

export const sendSignal = (process: number, signal: number): Promise<void> =>
  coded(addon().sendSignal(process, signal));

/** True once every thread has stopped or gone. Like the next two, false when the time is up. */
export const awaitSuspended = (process: number, limitMs: number): Promise<boolean> =>
  coded(addon().awaitSuspended(process, limitMs));

/** Stops it inside select or epoll_wait, and nowhere else. After false it is still running. */
export const suspendWhileWaiting = (process: number, limitMs: number): Promise<boolean> =>
  coded(addon().suspendWhileWaiting(process, limitMs));

export const awaitExit = (process: number, pid: number, limitMs: number): Promise<boolean> =>
  coded(addon().awaitExit(process, pid, limitMs));

/** Makes new TCP connections to it wait, or lets them in. A hold outlasts this process. */
export const holdConnections = (process: number, pid: number, hold: boolean): Promise<void> =>
  coded(addon().holdConnections(process, pid, hold));

/** The descriptor of a socket that listens on an IPv4 address in that process's network namespace. */
export const listenTcp = async (process: number, address: string, port: number): Promise<number> =>
  (await coded(addon().listenTcp(process, address, port))).fd;

/** Connects to a numeric address in that process's network namespace, for IPv4 from `source`. */
export const connectTcp = async (
  process: number,
  address: string,
  port: number,
  source = '',
): Promise<Socket> =>
  socketOf((await coded(addon().connectTcp(process, address, port, source))).fd).setNoDelay();

/** Connects, as user `uid`, to a socket in that process's root. `peer` is the process that listens. */
export async function connectUnix(
  process: number,
  path: string,
  uid: number,
): Promise<{ socket: Socket; peer: number }> {
  const { fd, peer } = await coded(addon().connectUnix(process, path, uid));
  return { socket: socketOf(fd), peer };
}

const socketOf = (fd: number): Socket => new Socket({ fd, readable: true, writable: true });
