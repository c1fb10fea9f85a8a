// Which undo point an undo goes back to.
import { RewindError, type Selector } from '../../../protocol';
import { ofOwner } from '../../catalog/lookup';
import { ownersOf } from '../../catalog/ownership';
import type { Owner } from '../../discovery/owner';
import { readCatalog } from '../../store/catalog';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { labelOf } from './not-found';

const isUndoPoint = ({ manifest }: CatalogEntry): boolean => manifest.kind === 'undo';

/** `catalog` is the targets' own, newest first. For a project it gives one part of the point. */
export async function pointToUndo(
  store: Store,
  targets: Owner[],
  catalog: CatalogEntry[],
  request: Selector & { point?: string },
): Promise<CatalogEntry> {
  const points = catalog.filter(isUndoPoint);
  if (request.point !== undefined) {
    const named = catalog.find(({ manifest }) => manifest.id === request.point);
    if (named && isUndoPoint(named)) return named;
    throw new RewindError(
      'nothingToUndo',
      named
        ? `What that restore replaced is now the snapshot "${named.manifest.name}".`
        : 'That restore can no longer be undone: it has been undone already, or its undo point has expired or been deleted.',
      named ? 'Restore that snapshot.' : 'Nothing was changed.',
    );
  }
  const [newest] = points;
  if (!newest) throw await nothingToUndo(store, targets, request);
  const owners = new Set(points.map(({ ownerKey }) => ownerKey));
  if (request.project === undefined || (targets.length === 1 && owners.size === 1)) return newest;

  const whole = points.find(({ manifest }) => manifest.group !== undefined);
  const later = targets
    .map(({ owner }) => ofOwner(points, owner)[0]?.manifest)
    .find((own) => own && (!whole || isAfter(own, whole.manifest)));
  if (whole && !later) return whole;
  const { owner } = later ?? newest.manifest;
  const back = whole
    ? ` "db-rewind restore --project ${request.project} ${whole.manifest.name}" takes them all back to before the project’s restore.`
    : '';
  throw new RewindError(
    'nothingToUndo',
    `The last restore in the project ${request.project} was of ${owner} alone.`,
    `Undo that on ${owner} itself.${back}`,
  );
}

/** Whether one database has moved on from a project's restore, other than by undoing its own part. */
const isAfter = (own: Manifest, whole: Manifest): boolean =>
  own.group !== whole.group &&
  own.createdAt > whole.createdAt &&
  !(own.undo?.isUndo && own.undo.restored === whole.name);

/** If these owners have an undo point after all, it is from another folder, as after a move. */
async function nothingToUndo(
  store: Store,
  targets: Owner[],
  selector: Selector,
): Promise<RewindError> {
  const { manifest } = (await readCatalog(store, ownersOf(targets))).find(isUndoPoint) ?? {};
  return new RewindError(
    'nothingToUndo',
    `There is no restore to undo for ${labelOf(selector)}.`,
    manifest
      ? `There is an undo point from the folder ${manifest.folder ?? ''}. If you mean that one, restore ${manifest.id} with --from ${selector.project ?? manifest.owner}.`
      : 'An undo point is made by each restore.',
  );
}
