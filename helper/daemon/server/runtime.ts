// The files through which one user's helper for one Docker is found.
import { createHash } from 'node:crypto';
import { chmodSync, lstatSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { RUNTIME_DIRECTORY } from '../../protocol';

export type RuntimeFiles = Record<'socket' | 'log' | 'lock' | 'version', string>;

export function runtimeFiles(uid: number, dockerSocket: string): RuntimeFiles {
  mkdirSync(RUNTIME_DIRECTORY, { recursive: true });
  const folder = lstatSync(RUNTIME_DIRECTORY);
  if (!folder.isDirectory() || folder.uid !== 0)
    throw new Error(`${RUNTIME_DIRECTORY} does not belong to root`);
  chmodSync(RUNTIME_DIRECTORY, 0o755);
  const docker = createHash('sha256').update(dockerSocket).digest('hex').slice(0, 12);
  const base = join(RUNTIME_DIRECTORY, `${uid}-${docker}`);
  return {
    socket: `${base}.sock`,
    log: `${base}.log`,
    lock: `${base}.lock`,
    version: `${base}.version`,
  };
}
