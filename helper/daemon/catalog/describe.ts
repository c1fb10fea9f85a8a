// Between manifests, the containers they are made from, and what clients are told.
import { generic } from '../engines/generic';
import type { CopyMethod, SnapshotInfo } from '../../protocol';
import { readRecent } from '../store/catalog';
import { diskUseOf, readValidMeasurements } from '../store/disk-use';
import { FORMAT, type Found, type Manifest } from '../store/manifest';
import { ownerKey, type Store } from '../store/store';
import { METHODS } from '../store/trees';
import type { Examined } from '../discovery/examine';
import type { Member } from '../discovery/plan';

type Own = 'id' | 'name' | 'kind' | 'mode' | 'method' | 'mounts';

export const plainest = (methods: CopyMethod[]): CopyMethod =>
  METHODS.findLast((method) => methods.includes(method)) ?? 'reflink';

export async function versionOf(database: Examined): Promise<string | undefined> {
  const { engine, container } = database;
  return (await engine.dataVersion?.(database)) ?? engine.serverVersion(container);
}

/** Order decides what expires, so it must survive a clock that is set back. */
export function timeAfter([newest]: Found[]): string {
  const last = Date.parse(newest?.manifest.createdAt ?? '') || 0;
  return new Date(Math.max(Date.now(), last + 1)).toISOString();
}

/** `earlier` is the catalog, newest first. */
export async function newManifest(
  { database, owner, container, project, service, folder }: Member,
  earlier: Found[],
  fields: Pick<Manifest, Own> & Partial<Manifest>,
): Promise<Manifest> {
  return {
    format: FORMAT,
    owner,
    container,
    project,
    service,
    folder,
    createdAt: timeAfter(earlier),
    engine: database.engine.name,
    engineVersion: await versionOf(database),
    dataPath: database.engine === generic ? undefined : database.dataPath,
    image: database.container.image,
    imageId: database.container.imageId,
    pinned: false,
    bytes: 0,
    files: 0,
    ...fields,
  };
}

export async function describeFound(store: Store, found: Found[]): Promise<SnapshotInfo[]> {
  const keys = [...new Set(found.map((each) => each.ownerKey))];
  const [recents, measurements] = await Promise.all([
    Promise.all(keys.map((key) => readRecent(store, key))),
    readValidMeasurements(store, keys),
  ]);
  const lastUsed = new Map(recents.map((recent) => [recent?.snapshot, recent?.at]));
  return found.map(({ manifest, problem, ownerKey: key }) => {
    const { id, name, kind, createdAt, owner, container, project, service, group } = manifest;
    const { engine, engineVersion, image, method, mode, bytes, files, branch, pinned } = manifest;
    return {
      id,
      name,
      kind,
      createdAt,
      owner,
      container,
      project,
      service,
      group,
      engine,
      engineVersion,
      image,
      method,
      mode,
      bytes,
      files,
      branch,
      pinned,
      problem,
      mounts: manifest.mounts.map(({ destination }) => destination),
      lastUsedAt: lastUsed.get(id),
      disk: diskUseOf(measurements.get(key), id),
    };
  });
}

export const describeAll = (store: Store, manifests: Manifest[]): Promise<SnapshotInfo[]> =>
  describeFound(
    store,
    manifests.map((manifest) => ({ manifest, ownerKey: ownerKey(manifest.owner) })),
  );

export async function describeOne(store: Store, manifest: Manifest): Promise<SnapshotInfo> {
  const [described] = await describeAll(store, [manifest]);
  if (!described) throw new Error(`Snapshot ${manifest.id} has no description`);
  return described;
}
