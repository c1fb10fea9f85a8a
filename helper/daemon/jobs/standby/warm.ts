// A reflinked copy shares its blocks but not its cached pages, so the first login after a restore
// would wait for the disk at each page of the catalog.
import type { JobControl } from '../../context/background';
import { savedFiles } from '../../discovery/saved-files';
import type { Standby } from '../../store/standby';
import type { FillContext } from './fill-context';

const BYTES_PER_FILE = 1 << 20;

/** Reads what the server will need first. It stops as soon as anyone waits for the standby. */
export async function warmStandby(
  { store, target: { database }, manifest }: FillContext,
  standby: Standby,
  { isBackground }: JobControl,
): Promise<void> {
  const { health } = database.engine;
  if (standby.method !== 'reflink' || !health.filesOfFirstLogin) return;
  const files = await savedFiles(store, database.container, manifest, standby);
  for (const path of await health.filesOfFirstLogin({ ...database, files })) {
    if (!isBackground()) return;
    await files.readBytes(path, BYTES_PER_FILE);
  }
}
