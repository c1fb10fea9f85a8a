import { createHash } from 'node:crypto';
import { closeSync, constants, openSync } from 'node:fs';
import { addon } from './addon';

/** Locks one byte against every other open of the file, until this one closes or its holder dies. */
export const tryLock = (file: number, byte: number, shared = false): boolean =>
  addon().tryLock(file, byte, shared);

/** Locks the byte that each key hashes to. It takes all or none, which rules out deadlock. */
export function tryLockFile(path: string, keys: string[], shared = false): Disposable | undefined {
  const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
  const byte = (key: string): number => createHash('sha256').update(key).digest().readUIntBE(0, 6);
  let held = false;
  try {
    held = keys.every((key) => tryLock(fd, byte(key), shared));
  } finally {
    if (!held) closeSync(fd);
  }
  return held ? { [Symbol.dispose]: () => closeSync(fd) } : undefined;
}
