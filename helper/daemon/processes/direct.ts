// Looking into a container through the machine's /proc.
import { closeSync, readFileSync } from 'node:fs';
import { readdir, readFile, readlink, stat } from 'node:fs/promises';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import * as native from '../../../native';
import type { Container } from '../docker/containers';
import { RecentMap } from '../util/recent-map';
import { directControl } from './control';
import {
  MAX_FILE_BYTES,
  type ProcessControl,
  type ContainerProcesses,
  type Listener,
  type OpenFile,
  type Process,
  type Signal,
} from './inside';
import { at, withProcessFd } from './pinned';
import {
  onlyListening,
  parseEnvironment,
  parseListeners,
  parseProcess,
  parseUid,
} from './proc-text';

/** CAP_KILL, CAP_SETUID, CAP_SYS_PTRACE and CAP_SYS_ADMIN. */
const CAPABILITIES = (1n << 5n) | (1n << 7n) | (1n << 19n) | (1n << 21n);

let isPrivileged: boolean | undefined;

export function mayLookDirectly(): boolean {
  const held = (): bigint =>
    BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? 0}`);
  return (isPrivileged ??= (held() & CAPABILITIES) === CAPABILITIES);
}

/**
 * The line of /proc/<pid>/cgroup that marks a container's processes, also after a restart. It comes
 * from the process that Docker names, because anyone can give a cgroup of their own the same name.
 * Undefined if that process is not in sight.
 */
export async function cgroupOf({ id, pid }: Container): Promise<string | undefined> {
  const lines = await readFile(`/proc/${pid}/cgroup`, 'utf8').catch(() => '');
  return new RegExp(`^.*?${id}[^/\n]*`, 'm').exec(lines)?.[0];
}

/** Undefined where the kernel, or a security module, keeps the helper out of these processes. */
export async function lookDirectly(cgroup: string): Promise<ContainerProcesses | undefined> {
  const inside = await listIn(cgroup);
  return (await inside.isForbidden()) ? undefined : inside;
}

async function listIn(cgroup: string): Promise<ThroughProc> {
  // A second id in the line belongs to a container that is nested in this one.
  const isOwn = (line: string): boolean =>
    line.startsWith(cgroup) && !/[0-9a-f]{64}/.test(line.slice(cgroup.length));
  const all = await native.listProcesses(cgroup);
  const own = all.filter((texts) => texts.cgroup.split('\n').some(isOwn));
  const processes = own
    .flatMap(({ stat: text, cmdline }) => parseProcess(text, cmdline) ?? [])
    .sort((a, b) => Number(a.startedAt) - Number(b.startedAt) || a.pid - b.pid);
  return new ThroughProc(processes, {
    ...directControl,
    seesAll: own.length === all.length,
    lookAgain: () => listIn(cgroup),
  });
}

/** Each process's last listening sockets. A line counts only while the process holds its socket. */
const listeningLines = new RecentMap<string, string>(16);

const ignoreFailure = (): undefined => undefined;

class ThroughProc implements ContainerProcesses {
  readonly first?: Process;

  /** `processes` are oldest first. */
  constructor(
    readonly processes: Process[],
    readonly control: ProcessControl,
  ) {
    this.first = processes.find(({ parent }) => !processes.some(({ pid }) => pid === parent));
  }

  async isForbidden(): Promise<boolean> {
    try {
      await this.atPath('/', () => Promise.resolve());
      return false;
    } catch (error) {
      return ['EACCES', 'EPERM', 'ENOSYS'].includes((error as NodeJS.ErrnoException).code ?? '');
    }
  }

  workingDirectory(process: Process): Promise<string | undefined> {
    return withProcessFd(process, (fd) => readlink(at(fd, 'cwd'))).catch(ignoreFailure);
  }

  environment(process: Process): Promise<Record<string, string> | undefined> {
    return withProcessFd(process, (fd) => readFile(at(fd, 'environ'), 'utf8')).then(
      parseEnvironment,
      ignoreFailure,
    );
  }

  openFiles(process: Process): Promise<OpenFile[] | undefined> {
    return withProcessFd(process, native.listOpenFiles).catch(ignoreFailure);
  }

  listeners(process: Process, how?: 'quick'): Promise<Listener[] | undefined> {
    return withProcessFd(process, async (fd) => {
      const [files, cwd] = await Promise.all([native.listOpenFiles(fd), readlink(at(fd, 'cwd'))]);
      if (!files.some(({ path }) => path.startsWith('socket:'))) return [];
      const key = `${process.pid} ${process.startedAt ?? ''}`;
      const stillHeld = how ? parseListeners(listeningLines.get(key) ?? '', files, cwd) : [];
      if (stillHeld.length > 0) return stillHeld;
      const table = (name: string): Promise<string> =>
        readFile(at(fd, `net/${name}`), 'utf8').catch(() => '');
      const tables = await Promise.all((how ? ['unix'] : ['unix', 'tcp', 'tcp6']).map(table));
      return parseListeners(listeningLines.set(key, onlyListening(tables.join(''))), files, cwd);
    }).catch(ignoreFailure);
  }

  readFile(path: string): Promise<string | undefined> {
    return this.atPath(path, async (pin) => {
      // Check the file before opening it. Opening a device or a pipe may block or have effects, and
      // so may reading the kernel's own files, whose size is 0.
      const found = await stat(pin);
      if (!found.isFile() || found.size > MAX_FILE_BYTES) return undefined;
      return found.size === 0 ? '' : readFile(pin, 'utf8');
    }).catch(ignoreFailure);
  }

  async listFolder(path: string): Promise<string[]> {
    return (await this.atPath(path, (pin) => readdir(pin)).catch(ignoreFailure)) ?? [];
  }

  signal(process: Process, signal: Signal): Promise<boolean> {
    return withProcessFd(process, (fd) => native.sendSignal(fd, constants.signals[signal])).then(
      () => true,
      () => false,
    );
  }

  connect(process: Process, listener: Listener, asRoot: boolean): Promise<Duplex> {
    return withProcessFd(process, async (fd) => {
      if ('port' in listener) return native.connectTcp(fd, listener.address, listener.port);
      const uid = asRoot ? 0 : parseUid(await readFile(at(fd, 'status'), 'utf8'));
      const { socket, peer } = await native.connectUnix(fd, listener.path, uid);
      if (peer === process.pid) return socket;
      socket.destroy();
      throw new Error(`another process listens at ${listener.path}`);
    });
  }

  private async atPath<T>(path: string, work: (pin: string) => Promise<T>): Promise<T | undefined> {
    if (!this.first) return undefined;
    const pin = await withProcessFd(this.first, (fd) => native.pinInRoot(fd, path));
    try {
      return await work(at(pin));
    } finally {
      closeSync(pin);
    }
  }
}
