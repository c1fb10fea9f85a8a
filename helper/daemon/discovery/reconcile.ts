// Whether a server will use a snapshot's files as they are, and changing a copy so that it does.
import { RewindError } from '../../protocol';
import type { OperationScope } from '../context/scope';
import type { Conversion } from '../engines/engine';
import { ifPresent } from '../store/directory';
import type { Manifest } from '../store/manifest';
import { removeEntry } from '../store/trees';
import type { MountedFiles } from './mounted-files';
import type { Target } from './plan';
import { savedFiles } from './saved-files';
import { hasSameLogins, setupOf } from './setup';

/** Warns or refuses. Gives the changes that a copy of the snapshot needs. */
export async function reconcile(
  { context, store, operation }: OperationScope,
  { target: { database }, manifest }: { target: Target; manifest: Manifest },
): Promise<Conversion[]> {
  const { engine, container, dataPath } = database;
  const { name, mode, setup, logins } = manifest;
  if (
    logins !== undefined &&
    manifest.engine === engine.name &&
    !(await hasSameLogins(database, logins))
  ) {
    operation.warn(
      `"${name}" has the old credentials: ${container.name} is now given another user or password than when it was taken. Log in with the old ones.`,
    );
  }
  if (!engine.compatibility.reconcile) return [];
  const saved = { files: await savedFiles(store, container, manifest), mode, setup };
  const {
    refusal,
    warning,
    conversions = [],
  } = await engine.compatibility.reconcile(saved, await setupOf(context, database), dataPath);
  if (refusal) {
    throw new RewindError(
      'incompatible',
      `${container.name} would not use "${name}": ${refusal.reason}.`,
      refusal.hint,
    );
  }
  if (warning) operation.warn(`"${name}" may not work as it did: ${warning}.`);
  return conversions;
}

export async function applyConversions(
  copy: MountedFiles,
  dataPath: string,
  conversions: Conversion[],
): Promise<void> {
  using folder = conversions.length > 0 ? await copy.open(dataPath) : undefined;
  if (!folder) return;
  for (const conversion of conversions) {
    const old = 'remove' in conversion ? conversion.remove : conversion.to;
    if (await ifPresent(folder.stat(old))) await removeEntry(folder, old);
    if ('copy' in conversion) await folder.copyFile(conversion.copy, conversion.to);
  }
}
