// A file that only takes up space, so that a rollback can write its journal on a full disk.
import { randomBytes } from 'node:crypto';
import { syncFilesystem } from '../../../native';
import { errnoOf, ifPresent } from './directory';
import type { Store } from './store';

const FILE = 'reserve';
const BYTES = 4 << 20;

export async function keepReserve(store: Store): Promise<void> {
  if (Number((await ifPresent(store.root.stat(FILE)))?.size) === BYTES) return;
  // Random bytes cannot be compressed away. EEXIST means that another operation is writing them.
  await store.root.write(FILE, randomBytes(BYTES)).catch((error: unknown) => {
    if (errnoOf(error) !== 'EEXIST') throw error;
  });
}

export async function spendReserveIfFull(store: Store): Promise<void> {
  if ((await store.root.space()).freeBytes >= BYTES) return;
  await store.root.unlink(FILE);
  await syncFilesystem(store.root.fd);
}
