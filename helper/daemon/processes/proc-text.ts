// The formats of the files in /proc.
import { posix } from 'node:path';
import type { Listener, OpenFile, Process } from './inside';

const TCP_LISTEN = '0A';
const UNIX_ACCEPTS = '00010000';

/** `fields` are the fields that follow the process's name. */
function splitStat(stat: string): { pid?: string; name: string; fields: string[] } {
  const [, pid, name = '', rest = ''] = /^(\d+) \((.*)\) (.*)/s.exec(stat) ?? [];
  return { pid, name, fields: rest.split(' ') };
}

/** Unlike `parseProcess`, this works for a zombie too. */
export const parseStartTime = (stat: string): string | undefined => splitStat(stat).fields[19];

export const parseExitStatus = (stat: string): number => Number(splitStat(stat).fields[49] ?? 0);

/** Whether a process's `status` shows that signal as sent and not yet handled. */
export const parsePending = (status: string, signal: number): boolean =>
  [...status.matchAll(/^(?:Sig|Shd)Pnd:\s*([0-9a-f]+)/gm)].some(
    ([, mask = '0']) => (BigInt(`0x${mask}`) >> BigInt(signal - 1)) & 1n,
  );

/** Undefined for a zombie, or a process that has gone. */
export function parseProcess(stat: string, cmdline: string): Process | undefined {
  const { pid, name, fields } = splitStat(stat);
  const [state, parent, , session] = fields;
  // A first thread that has exited looks like a zombie, while the others still run.
  const isGone = state === 'X' || (state === 'Z' && Number(fields[17]) <= 1);
  if (pid === undefined || isGone) return undefined;
  return {
    pid: Number(pid),
    parent: Number(parent),
    session: Number(session),
    ...programOf(name, cmdline.replace(/\0+$/, '').split('\0')),
    isSuspended: state === 'T',
    startedAt: parseStartTime(stat),
  };
}

/** A process's name and arguments, without what an emulator or a Nix wrapper adds to them. */
export function programOf(name: string, args: string[]): Pick<Process, 'name' | 'args'> {
  const [first, path, again] = args.slice(0, 3).map((word) => posix.basename(word));
  const isEmulated = /^(rosetta|qemu-(?!system|img|nbd|ga)\w+(-static)?|\w+-binfmt-P)$/.test(
    first ?? '',
  );
  return {
    name: name.replace(/^\.(.+)-w[raped]*$/, '$1'),
    // An emulator may give the program's path, and then its own first argument.
    args: isEmulated ? args.slice(path === again ? 2 : 1) : args,
  };
}

export const parseEnvironment = (text: string): Record<string, string> =>
  Object.fromEntries(
    text
      .split('\0')
      .filter((pair) => pair.indexOf('=') > 0)
      .map((pair) => [pair.slice(0, pair.indexOf('=')), pair.slice(pair.indexOf('=') + 1)]),
  );

/** The effective user, from `status`. */
export const parseUid = (status: string): number =>
  Number(/^Uid:\s+\d+\s+(\d+)/m.exec(status)?.[1]);

const fieldsOf = (line: string): string[] => line.trim().split(/ +/);

export const onlyListening = (tables: string): string =>
  tables
    .split('\n')
    .filter((line) => [TCP_LISTEN, UNIX_ACCEPTS].includes(fieldsOf(line)[3] ?? ''))
    .join('\n');

/** The listening sockets among `openFiles`. `tables` is net/unix, net/tcp and net/tcp6, joined. */
export function parseListeners(tables: string, openFiles: OpenFile[], cwd: string): Listener[] {
  const inodes = new Set(
    openFiles.flatMap(({ path }) => /^socket:\[(\d+)]$/.exec(path)?.[1] ?? []),
  );
  const paths: { path: string }[] = [];
  const ports: { address: string; port: number }[] = [];
  for (const line of tables.split('\n')) {
    const fields = fieldsOf(line);
    const [address = '', port = ''] = fields[1]?.split(':') ?? [];
    if (fields[3] === TCP_LISTEN && inodes.has(fields[9] ?? '')) {
      ports.push({ address: reachableAt(address), port: parseInt(port, 16) });
    } else if (fields[3] === UNIX_ACCEPTS && inodes.has(fields[6] ?? '')) {
      const path = fields.slice(7).join(' ');
      if (path && !path.startsWith('@')) paths.push({ path: posix.resolve(cwd, path) });
    }
  }
  const onePerPort = ports.filter(
    (a, index) => ports.findIndex((b) => b.port === a.port) === index,
  );
  return [...paths, ...onePerPort.sort((a, b) => a.port - b.port)];
}

/** A socket that is bound to every address is reached on loopback. */
function reachableAt(hex: string): string {
  // Each 32-bit word is in the processor's order, which is little-endian on all that Rewind runs on.
  const bytes = Buffer.from(hex, 'hex').swap32();
  const isAny = bytes.every((byte) => byte === 0);
  if (bytes.length === 4) return isAny ? '127.0.0.1' : bytes.join('.');
  return isAny ? '::1' : bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:');
}
