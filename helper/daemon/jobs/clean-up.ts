import { emptyTrashLater } from '../catalog/trash';
import type { Context } from '../context/context';
import { scanWhenIdle } from './idle-scan';

/** After snapshots have changed: frees what was discarded, and brings sizes and checksums up to date. */
export function cleanUpLater(context: Context): void {
  emptyTrashLater(context);
  scanWhenIdle(context);
}
