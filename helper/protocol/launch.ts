// What a launcher and the helper that it starts agree on, before any JSON-RPC is spoken.
import { createHash } from 'node:crypto';
import { RUNTIME_DIRECTORY, VERSION } from './constants';
import type { ErrorCode } from './errors';

/** Small heap generations, and a collection once it is left alone, keep an idle helper small. */
export const NODE_FLAGS = ['--max-semi-space-size=1', '--v8-pool-size=1', '--expose-gc'];

export const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');

/**
 * The files of one user's helper for one Docker. Their names include the version, so a client finds
 * only a helper of its own version. A socket's path must fit in 108 bytes, so a long version is cut
 * short, and the hash tells such versions apart.
 */
export function helperPaths(
  uid: number,
  dockerSocket: string,
): Record<'socket' | 'log' | 'lock', string> {
  const hash = sha256(`${VERSION} ${dockerSocket}`).slice(0, 12);
  const base = `${RUNTIME_DIRECTORY}/${uid}-${VERSION.slice(0, 40)}-${hash}`;
  return { socket: `${base}.sock`, log: `${base}.log`, lock: `${base}.lock` };
}

/** Docker allows no "+" in a name, and no version contains "_". */
export const HELPER_CONTAINER = `db-rewind-helper-${VERSION.replace('+', '_')}`;

/** How a helper's start ended. A failure that is no RewindError has no code. */
export type StartCode = 'serving' | ErrorCode;

export interface StartOutput {
  code?: StartCode;
  /** For the user. */
  text: string;
}

/** Only text gets through both sudo and Docker, so the helper prints the code as a line. */
export const startCodeLine = (code: StartCode): string => `rewind-start=${code}`;

export function readStartOutput(output: string): StartOutput {
  const line = /^rewind-start=(\w+)\r?\n/m;
  const code = line.exec(output)?.[1] as StartCode | undefined;
  return { code, text: output.replace(line, '').trim() };
}

/** Paths inside the helper's container. */
export const CONTAINED = {
  home: '/.db-rewind',
  socket: '/.db-rewind/helper.sock',
  dockerSocket: '/.db-rewind/docker.sock',
  hostView: '/.db-rewind/host',
};

export interface ContainedSettings {
  dataRoot: string;
  /** The folders that hold bind-mounted data. Even when empty, the machine's root can be read. */
  folders?: string[];
  /** False where Docker cannot mount any of the host's folders. */
  mayAskForFolders: boolean;
  idleMs?: number;
}

/** The first line on each connection to a helper in a container. */
export interface Greeting {
  /** False when it is on its way out, and takes no more clients. */
  serving: boolean;
  /** It has come across data that it cannot see: a successor should have these mounted. */
  folders?: string[];
}
