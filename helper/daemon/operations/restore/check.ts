// What is checked and said of the snapshots and their targets before a restore copies anything.
import { RewindError, type ReplacedMount } from '../../../protocol';
import { usable } from '../../catalog/lookup';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import { checkCompatible, mountsOf } from '../../discovery/compatibility';
import { findNested, type DataMount } from '../../discovery/data-mounts';
import { inProjectWarnings } from '../../discovery/dockerignore';
import type { Conversion } from '../../engines/engine';
import { reconcile } from '../../lifecycle/reconcile';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { mapSettled } from '../../util/map-settled';
import type { Choice, RestoreRequest } from './choose';
import { checkOtherDatabases, warnOfExtraMounts } from './extent';
import type { RestorePlan } from './plan';
import { warnOfReplication } from './replication';
import { requireWholeProject } from './whole-project';

export interface Checked {
  catalog: CatalogEntry[];
  leader: Manifest;
  choices: (Choice & { conversions: Conversion[] })[];
  /** Those that are replaced. */
  mounts: DataMount[];
}

export async function checkRestore(
  context: Context,
  store: Store,
  operation: Operation,
  plan: RestorePlan,
  wish: RestoreRequest,
): Promise<Checked> {
  const chosen = await plan.chosen;
  const picked = plan.targets.flatMap((target): Choice[] => {
    const entry = chosen.entries.get(target.owner);
    return entry ? [{ target, manifest: usable(entry) }] : [];
  });
  if (wish.project !== undefined) await requireWholeProject(store, operation, plan, chosen);
  const choices = await mapSettled(picked, async (choice) => {
    const { target, manifest } = choice;
    const mayHaveMoved = wish.from !== undefined;
    for (const warning of await checkCompatible(store, target, manifest, { mayHaveMoved }))
      operation.warn(warning);
    for (const lack of manifest.checkpoint?.lacks ?? []) operation.warn(lack);
    return { ...choice, conversions: await reconcile(context, store, operation, choice) };
  });
  const mounts = choices.flatMap(({ target, manifest }) => mountsOf(target, manifest));
  requireApart(mounts);
  for (const choice of choices) warnOfExtraMounts(choice, operation);
  await checkOtherDatabases(choices, plan.attachedContainers, wish, operation);
  await warnOfReplication(choices, operation);
  for (const warning of await inProjectWarnings(mounts)) operation.warn(warning);
  return { catalog: chosen.catalog, leader: chosen.leader, choices, mounts };
}

function requireApart(mounts: DataMount[]): void {
  const inner = findNested(mounts);
  if (!inner) return;
  throw new RewindError(
    'unsupportedSetup',
    `Two of these snapshots hold ${inner.hostPath}. Nothing was changed.`,
    'Restore the services one by one.',
  );
}

export const replacedBy = (choices: Choice[]): ReplacedMount[] =>
  choices.flatMap(({ target, manifest }) =>
    mountsOf(target, manifest).map(({ destination, hostPath, volume, subpath }) => {
      const { owner, container } = target;
      return { owner, container, destination, hostPath, volume, subpath };
    }),
  );
