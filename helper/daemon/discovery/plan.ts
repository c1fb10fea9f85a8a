// All that an operation needs to know before it changes anything.
import { RewindError, type InspectResult, type Selector } from '../../protocol';
import type { Context } from '../context/context';
import {
  inspectContainer,
  isAnonymous,
  listContainers,
  type ContainerSummary,
} from '../docker/containers';
import { generic } from '../engines/generic';
import { ENGINE_LABEL, Evidence } from '../engines/recognise';
import { readMounts } from '../store/filesystem';
import { lockKey } from '../store/locks';
import { newId, type Store } from '../store/store';
import { findAttached, type AttachedContainer } from './attached-containers';
import { chooseMounts, MOUNTS_LABEL, type DataMount, type DiscoveryContext } from './data-mounts';
import { examine, type Examined } from './examine';
import { ownerOf, type Owner } from './owner';
import { checkSelector, requireContainer, requireProject } from './resolve';

/** A container whose data is being snapshotted or restored. */
export interface Target extends Owner {
  database: Examined;
  mounts: DataMount[];
  skipped: InspectResult['skipped'];
}

export interface Plan {
  targets: Target[];
  mounts: DataMount[];
  /** Every container that mounts that data, the targets included. */
  attachedContainers: AttachedContainer[];
  locks: string[];
}

/** What ties the manifests of a whole-project operation together. */
export const groupOf = (
  { project }: Selector,
  groupSize: number,
): { group?: string; groupSize?: number } =>
  project === undefined ? {} : { group: newId(), groupSize };

async function targetOf(discovery: DiscoveryContext, database: Examined): Promise<Target> {
  return { ...ownerOf(database.container), database, ...(await chooseMounts(discovery, database)) };
}

export async function makePlan(context: Context, store: Store, selector: Selector): Promise<Plan> {
  checkSelector(selector);
  const [all, hostMounts] = await Promise.all([listContainers(context.docker), readMounts()]);
  const discovery = { context, store, hostMounts };
  const targets =
    selector.project === undefined
      ? [
          await targetOf(
            discovery,
            await examineOne(context, requireContainer(all, selector.container ?? '')),
          ),
        ]
      : await projectTargets(discovery, requireProject(all, selector.project), selector.project);
  const mounts = targets.flatMap((target) => target.mounts);
  const attachedContainers = await findAttached(
    context,
    all,
    mounts,
    targets.map(({ database }) => database),
  );
  const locks = [
    ...targets.map(({ owner }) => lockKey.owner(owner)),
    ...mounts.map(({ hostPath }) => lockKey.data(hostPath)),
    ...attachedContainers.map(({ container }) => lockKey.container(container.id)),
  ];
  return { targets, mounts, attachedContainers, locks };
}

async function examineOne(context: Context, { id, name }: ContainerSummary): Promise<Examined> {
  const container = await inspectContainer(context.docker, id);
  if (container) return examine(context, container);
  throw containerChanged(name, 'removed');
}

export const containerChanged = (name: string, how: string): RewindError =>
  new RewindError(
    'containerChanged',
    `${name} was ${how} meanwhile. No data was changed.`,
    'Try again.',
  );

async function projectTargets(
  discovery: DiscoveryContext,
  containers: ContainerSummary[],
  project: string,
): Promise<Target[]> {
  const included = containers.filter(({ labels }) => labels[ENGINE_LABEL] !== 'none');
  const examined = await Promise.all(included.map((each) => examineOne(discovery.context, each)));
  const targets: Target[] = [];
  // Data that several services mount belongs to the one most surely its database.
  for (const database of examined.filter(holdsData).sort((a, b) => b.evidence - a.evidence)) {
    const target = await targetOf(discovery, database).catch((error: unknown) => {
      if (!(error instanceof RewindError)) throw error;
      const hint = `${error.hint} Or leave it out of the project with the label ${ENGINE_LABEL}=none.`;
      throw new RewindError(error.code, error.message, hint);
    });
    const taken = targets.flatMap(({ mounts }) => mounts.map(({ hostPath }) => hostPath));
    const mounts = target.mounts.filter(({ hostPath }) => !taken.includes(hostPath));
    if (mounts.length > 0) targets.push({ ...target, mounts });
  }
  if (targets.length > 0) return targets;
  throw new RewindError(
    'noData',
    `No service of the project ${project} is a database or has a named volume.`,
    `Keep the data in a volume, or mark a service with the label ${ENGINE_LABEL}.`,
  );
}

/**
 * An anonymous volume alone does not make a service a target: it may be node_modules, or a seed
 * job's.
 */
function holdsData({
  engine,
  initialised,
  evidence,
  container: { labels, mounts },
}: Examined): boolean {
  const named = mounts.some(({ volume, writable }) => writable && volume && !isAnonymous(volume));
  const isDatabase = engine !== generic && (initialised || evidence >= Evidence.command);
  return isDatabase || named || ENGINE_LABEL in labels || MOUNTS_LABEL in labels;
}
