// All that an operation needs to know before it changes anything.
import { RewindError, type Selector } from '../../protocol';
import type { Scope } from '../context/scope';
import { listContainers } from '../docker/containers';
import { ENGINE_LABEL, mayHaveData } from '../engines/recognise';
import { readMounts } from '../store/filesystem';
import { lockKey } from '../store/locks';
import { newId } from '../store/store';
import { findAttached, type AttachedContainer } from './attached-containers';
import { chooseMounts } from './coverage';
import type { DataMount, DiscoveryContext } from './data-mounts';
import { examineById } from './examine';
import { ownerOf, type Owner } from './owner';
import { coverProject, withExclusionHint, type SavedMountsByOwner, type Target } from './project';
import { checkSelector, requireContainer, requireProject } from './resolve';
import type { SavedMounts } from './saved-files';

export type { Target } from './project';

export interface Plan {
  targets: Target[];
  /** The project's services that have no covered mount. */
  bystanders: Target[];
  mounts: DataMount[];
  /** Every container that mounts that data, the targets included. */
  attachedContainers: AttachedContainer[];
  locks: string[];
}

/** Looks up the mounts that a snapshot holds, which may be more than are covered today. */
export type FindSavedMounts = (owners: Owner[]) => Promise<SavedMountsByOwner | undefined>;

/** The `FindSavedMounts` for a request whose snapshots are already known. */
export const withSavedMounts =
  (savedFor: (owner: Owner) => SavedMounts | undefined): FindSavedMounts =>
  (owners) =>
    Promise.resolve({
      held: new Map(owners.map((each) => [each.owner, savedFor(each)])),
      alwaysIncluded: [],
    });

/** The fields that tie together the manifests of an operation on a whole project. */
export const groupOf = (
  { project }: Selector,
  groupSize: number,
): { group?: string; groupSize?: number } =>
  project === undefined ? {} : { group: newId(), groupSize };

export async function makePlan(
  { context, store }: Scope,
  selector: Selector,
  findSaved?: FindSavedMounts,
): Promise<Plan> {
  checkSelector(selector);
  const [all, hostMounts] = await Promise.all([listContainers(context.docker), readMounts()]);
  const discovery = { context, store, hostMounts, all };
  const covered =
    selector.project === undefined
      ? [await containerTarget(discovery, selector.container ?? '', findSaved)]
      : await projectTargets(discovery, selector.project, findSaved);
  const targets = covered.filter(({ mounts }) => mounts.length > 0);
  const mounts = targets.flatMap((target) => target.mounts);
  const attachedContainers = await findAttached(
    context,
    all,
    mounts,
    covered.map(({ database }) => database),
  );
  const locks = [
    ...targets.map(({ owner }) => lockKey.owner(owner)),
    ...mounts.map(({ hostPath }) => lockKey.data(hostPath)),
    ...attachedContainers.map(({ container }) => lockKey.container(container.id)),
  ];
  const bystanders = covered.filter((each) => !targets.includes(each));
  return { targets, bystanders, mounts, attachedContainers, locks };
}

async function containerTarget(
  discovery: DiscoveryContext,
  ref: string,
  findSaved?: FindSavedMounts,
): Promise<Target> {
  const summary = requireContainer(discovery.all, ref);
  const owner = ownerOf(summary);
  const [database, saved] = await Promise.all([
    examineById(discovery.context, summary.id),
    findSaved?.([owner]),
  ]);
  if (!database) throw containerChanged(summary.name, 'removed');
  const held = saved?.held.get(owner.owner);
  return { ...owner, database, ...(await chooseMounts(discovery, database, held)) };
}

async function projectTargets(
  discovery: DiscoveryContext,
  project: string,
  findSaved?: FindSavedMounts,
): Promise<Target[]> {
  const included = requireProject(discovery.all, project).filter(
    (each) => each.labels[ENGINE_LABEL] !== 'none' && mayHaveData(each),
  );
  const examined = await Promise.all(
    included.map((each) =>
      examineById(discovery.context, each.id).catch((error: unknown) => {
        throw withExclusionHint(error, each.name);
      }),
    ),
  );
  const services = examined.filter((each) => each !== undefined);
  const saved = await findSaved?.(services.map(({ container }) => ownerOf(container)));
  const covered = await coverProject(discovery, services, saved);
  if (covered.some(({ mounts }) => mounts.length > 0)) return covered;
  const reasons = covered.flatMap(({ container, skipped }) =>
    skipped
      .filter(({ isNotable }) => isNotable)
      .map(({ destination, reason }) => ` ${destination} of ${container} is ${reason}.`),
  );
  throw new RewindError(
    'noData',
    `No service of the project ${project} is a database or has a volume of data.${reasons.join('')}`,
    `Keep the data in a volume, or mark a service with the label ${ENGINE_LABEL}.`,
  );
}

export const containerChanged = (name: string, how: string): RewindError =>
  new RewindError(
    'containerChanged',
    `${name} was ${how} meanwhile. No data was changed.`,
    'Try again.',
  );
