import { RewindError } from '../../../protocol';
import type { Operation } from '../../context/operation';
import type { Plan } from '../../discovery/plan';
import { readCatalog } from '../../store/catalog';
import type { Store } from '../../store/store';
import type { Selection } from './choose';

/** Refuses to restore a part of what was saved as one, and says which services stay as they are. */
export async function requireWholeProject(
  store: Store,
  operation: Operation,
  { targets, bystanders }: Plan,
  { leader, entries }: Selection,
): Promise<void> {
  const { name, kind, group, groupSize = 1 } = leader;
  const isInGroup = (owner: string): boolean =>
    group !== undefined && entries.get(owner)?.manifest.group === group;
  const restored = targets.filter(({ owner }) => entries.has(owner));
  const passedOver = bystanders.filter(({ owner }) => isInGroup(owner));
  const missing = targets
    .filter(({ owner }) => !entries.has(owner))
    .map(({ owner }) => owner)
    .join(', ');
  const incomplete = (cause: string): RewindError =>
    new RewindError(
      'snapshotNotFound',
      `"${name}" does not cover the whole project: ${cause}.`,
      'Bring every service up, those of its profiles too, or restore them one by one.',
    );

  if (group !== undefined) {
    const found = [...entries.values()].map(({ manifest }) => manifest.owner);
    const absent =
      [...entries.keys()].filter(isInGroup).length >= groupSize
        ? []
        : (await readCatalog(store))
            .map(({ manifest }) => manifest)
            .filter((each) => each.group === group && !found.includes(each.owner));
    if (absent.length > 0) {
      const names = absent.map(({ owner }) => owner).join(', ');
      throw incomplete(`${names} has no container, or one that is left out of the project`);
    }
  }
  const isWhole =
    group === undefined
      ? kind === 'undo' || missing === ''
      : restored.length + passedOver.length >= groupSize;
  if (!isWhole || restored.length === 0)
    throw incomplete(
      kind === 'undo'
        ? `the part for ${missing || 'one service'} has expired or been deleted`
        : missing
          ? `${missing} has no such snapshot`
          : 'a part of it has been deleted',
    );

  if (missing && kind !== 'undo')
    operation.warn(`"${name}" does not include ${missing}, which is left as it is.`);
  for (const { owner, skipped } of passedOver) {
    const held = entries.get(owner)?.manifest.mounts.map(({ destination }) => destination);
    const reasons = skipped
      .filter(({ destination }) => held?.includes(destination))
      .map(({ destination, reason }) => ` ${destination} is ${reason}.`);
    operation.warn(`"${name}" includes ${owner}, which is now left as it is.${reasons.join('')}`);
  }
  if (restored.length > 1 && !restored.every(({ owner }) => isInGroup(owner)))
    operation.warn(`The snapshots named "${name}" were not taken at one moment.`);
}
