import type { ArchiveResult, Params } from '../../protocol';
import { describeOne } from '../catalog/describe';
import { openSnapshot } from '../catalog/reading';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { resolveOwners } from '../discovery/resolve';
import { ARCHIVE_FORMAT, type Description } from '../store/archive/format';
import { measureTree } from '../store/trees';
import type { Bytes } from '../util/bytes';
import { ResourceStack } from '../util/resource-stack';

export async function exportSnapshot(
  context: Context,
  params: Params<'export'>,
  operation: Operation,
  /** Resolves to the number of bytes, once the client has fetched them all. */
  send: (archive: Bytes) => Promise<number>,
): Promise<ArchiveResult> {
  const { packArchive } = await import('../store/archive/pack');
  const { signal } = operation;
  using store = await context.openStore();
  using resources = new ResourceStack();
  const request = { ...params, scopes: await resolveOwners(context, store, params) };
  const { manifest, trees } = await openSnapshot(context, store, resources, operation, request);
  const mounts: Description['mounts'] = [];
  for (const [index, tree] of trees.entries()) {
    const { allocatedBytes } = await measureTree(tree, { signal });
    const { destination = '', subpath } = manifest.mounts[index] ?? {};
    mounts.push({ destination, subpath, allocatedBytes });
  }
  // Not the whole manifest: that names folders on this machine.
  const { name, createdAt, container, branch, mode } = manifest;
  const { engine, engineVersion, dataPath, image, imageId } = manifest;
  const description: Description = {
    format: ARCHIVE_FORMAT,
    name,
    createdAt,
    container,
    branch,
    engine,
    engineVersion,
    dataPath,
    image,
    imageId,
    mode,
    selective: manifest.leftOut && true,
    mounts,
  };

  operation.enter('exporting');
  const total = mounts.reduce((sum, { allocatedBytes }) => sum + allocatedBytes, 0);
  let done = 0;
  const archive = packArchive(description, trees, {
    signal,
    onData: (bytes) => operation.advance((done += bytes), total),
    warn: (message) => operation.warn(message),
  });
  const archiveBytes = await send(archive);
  return { snapshot: await describeOne(store, manifest), archiveBytes, ...operation.timing() };
}
