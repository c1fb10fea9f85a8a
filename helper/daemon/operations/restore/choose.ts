// Which snapshot each target of a restore gets.
import { RewindError, type Selector } from '../../../protocol';
import { findNamed, noSuchSnapshot, ofOwner, usable } from '../../catalog/lookup';
import type { Operation } from '../../context/operation';
import type { Plan, Target } from '../../discovery/plan';
import { readCatalog } from '../../store/catalog';
import { lockKey } from '../../store/locks';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';

export interface Choice {
  target: Target;
  manifest: Manifest;
}

/** Picks the snapshot that the request means, from the targets' snapshots, newest first. */
export type Picker = (catalog: CatalogEntry[]) => CatalogEntry;

const labelOf = ({ container, project }: Selector): string =>
  container ?? `the project ${project ?? ''}`;

export function byName(selector: Selector, name: string | undefined): Picker {
  return (catalog) => {
    const eligible = catalog.filter(
      ({ manifest }) => selector.project === undefined || manifest.group,
    );
    const latest = (kind: string): CatalogEntry | undefined =>
      eligible.find(({ manifest }) => manifest.kind === kind);
    const picked =
      name === undefined ? (latest('manual') ?? latest('automatic')) : findNamed(catalog, name);
    if (picked) return picked;
    throw noSuchSnapshot(labelOf(selector), name, catalog);
  };
}

export function newestUndoPoint(selector: Selector): Picker {
  return (catalog) => {
    const picked = catalog.find(({ manifest }) => manifest.kind === 'undo');
    if (picked) return picked;
    throw new RewindError(
      'nothingToUndo',
      `There is no restore to undo for ${labelOf(selector)}.`,
      'An undo point is made by each restore.',
    );
  };
}

/**
 * For each target, the picked snapshot itself, or that target's snapshot of the same group or name.
 */
export async function choose(
  store: Store,
  { targets }: Plan,
  pick: Picker,
): Promise<{ catalog: CatalogEntry[]; leader: Manifest; choices: Choice[] }> {
  const owners = targets.map(({ owner }) => owner);
  const catalog = await readCatalog(store, owners);
  const leader = usable(pick(catalog));
  const { name, kind, group } = leader;
  const choices = targets.flatMap((target) => {
    const own = ofOwner(catalog, target.owner);
    const match =
      own.find(
        ({ manifest }) => manifest === leader || (group !== undefined && manifest.group === group),
      ) ?? (kind === 'undo' ? undefined : findNamed(own, name));
    return match ? [{ target, manifest: usable(match) }] : [];
  });
  return { catalog, leader, choices };
}

/** A standby of the right snapshot that is still being made is waited for, not begun again. */
export async function standbyGoals(
  store: Store,
  plan: Plan,
  pick: Picker,
): Promise<Map<string, string>> {
  const { choices } = await choose(store, plan, pick).catch(() => ({ choices: [] }));
  return new Map(choices.map(({ target, manifest }) => [lockKey.owner(target.owner), manifest.id]));
}

export function requireWholeProject(
  targets: Target[],
  choices: Choice[],
  leader: Manifest,
  operation: Operation,
): void {
  const { name, kind, group, groupSize = 1 } = leader;
  const missing = targets.filter((target) => !choices.some((choice) => choice.target === target));
  const names = missing.map(({ owner }) => owner).join(', ');
  const inGroup = choices.filter(({ manifest }) => manifest.group === group).length;
  const isWhole =
    group === undefined ? kind === 'undo' || missing.length === 0 : choices.length >= groupSize;
  if (!isWhole) {
    throw new RewindError(
      'snapshotNotFound',
      `"${name}" does not cover the whole project: ${names ? `${names} has no such snapshot` : 'one of its services has no container'}.`,
      'Bring every service up, or restore them one by one.',
    );
  }
  if (names && kind !== 'undo')
    operation.warn(`"${name}" does not include ${names}, which is left as it is.`);
  if (choices.length > 1 && (group === undefined || inGroup < choices.length)) {
    operation.warn(`The snapshots named "${name}" were not taken at one moment.`);
  }
}
