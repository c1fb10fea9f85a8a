// What a fork is made from: a container's image and settings, and one of its snapshots.
import { hasCode, RewindError } from '../../protocol';
import { findLatest, findNamed, noSuchSnapshot, requireUsable } from '../catalog/lookup';
import { readOwned } from '../catalog/ownership';
import type { OperationScope, Scope } from '../context/scope';
import { checkCompatible } from '../discovery/compatibility';
import type { Owner } from '../discovery/owner';
import { makePlan, type FindSavedMounts, type Plan, type Target } from '../discovery/plan';
import { resolveOwners } from '../discovery/resolve';
import { planInitialised } from '../servers/initialisation';
import type { Manifest } from '../store/manifest';
import { planInMemory } from './in-memory';

export interface Parent {
  target: Target;
  /** Missing for a fork that begins empty. */
  manifest?: Manifest;
}

/** `snapshot` is undefined for none, and without a name means the latest. Nothing is locked. */
export async function findParent(
  scope: OperationScope,
  { container, folder }: { container: string; folder?: string },
  snapshot?: { name?: string },
): Promise<Parent> {
  const { context, store, operation } = scope;
  let manifest: Manifest | undefined;
  const choose = async (owners: Owner[], name?: string): Promise<Manifest> => {
    const catalog = await readOwned(store, owners, name);
    const entry = name === undefined ? findLatest(catalog) : findNamed(catalog, name);
    if (!entry) throw noSuchSnapshot(container, name, catalog);
    return requireUsable(entry);
  };
  const findSaved: FindSavedMounts = async (owners) => {
    const held = (manifest = snapshot && (await choose(owners, snapshot.name)));
    return held && { held: new Map(owners.map(({ owner }) => [owner, held])), alwaysIncluded: [] };
  };
  const plan = (): Promise<Plan> =>
    makePlan(scope, { container, folder }, findSaved).catch(async (error: unknown) => {
      const inMemory = await planInMemory(scope, container, error);
      await findSaved(inMemory.targets);
      return inMemory;
    });
  // A container that has only just been created shows where its data goes once it has started.
  const { targets } = await planInitialised(context, operation, plan).catch(
    async (error: unknown) => {
      throw await explainRemoved(scope, container, error);
    },
  );
  const [target] = targets;
  if (!target) throw new Error(`${container} has no target`);
  const warnings =
    manifest && (await checkCompatible(store, target, manifest, { mayHaveMoved: true }));
  for (const warning of warnings ?? []) operation.warn(warning);
  return { target, manifest };
}

export async function explainRemoved(
  scope: Scope,
  container: string,
  error: unknown,
): Promise<unknown> {
  if (!hasCode(error, 'containerNotFound')) return error;
  if (error.details.candidates?.length) return error;
  const hasSnapshots = await resolveOwners(scope, { container }).then(
    () => true,
    (other: unknown) => other instanceof RewindError && Boolean(other.details.candidates?.length),
  );
  if (!hasSnapshots) return error;
  return new RewindError(
    error.code,
    `${container} has snapshots, but a fork takes its image and settings from its container, which is gone.`,
    'Create it again, as with "docker compose up -d". It need not keep running.',
  );
}
