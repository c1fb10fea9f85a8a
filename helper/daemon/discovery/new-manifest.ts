import { generic } from '../engines/generic';
import { formatFor, timeAfter, type CatalogEntry, type Manifest } from '../store/manifest';
import { versionOf } from './examine';
import { composeFilesOf } from './owner';
import type { Target } from './plan';

type Given = 'id' | 'name' | 'kind' | 'mode' | 'method' | 'mounts';

/** `earlier` is the catalog, newest first. */
export async function newManifest(
  { database, owner, container, project, service, folder }: Target,
  earlier: CatalogEntry[],
  fields: Pick<Manifest, Given> & Partial<Manifest>,
): Promise<Manifest> {
  return {
    format: formatFor(fields.mounts),
    owner,
    container,
    project,
    service,
    folder,
    compose: service === undefined ? undefined : composeFilesOf(database.container),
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
