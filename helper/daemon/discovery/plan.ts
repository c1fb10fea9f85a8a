// All that an operation needs to know before it changes anything.
import {
  inspectContainer,
  isAnonymous,
  listContainers,
  type ContainerSummary,
} from '../docker/containers';
import { generic } from '../engines/generic';
import { ENGINE_LABEL, Evidence } from '../engines/recognise';
import { RewindError, type InspectResult, type Target } from '../../protocol';
import { readMounts } from '../store/filesystem';
import { lockKey } from '../store/locks';
import { newId, type Store } from '../store/store';
import type { Context } from '../context/context';
import { chooseMounts, MOUNTS_LABEL, type DataMount, type Site } from './data-mounts';
import { examine, type Examined } from './examine';
import { ownerOf, type Owner } from './owner';
import { checkTarget, requireContainer, requireProject } from './resolve';
import { findUsers, type User } from './attached-containers';

/** A container whose data is being snapshotted or restored. */
export interface Member extends Owner {
  database: Examined;
  mounts: DataMount[];
  skipped: InspectResult['skipped'];
}

export interface Plan {
  members: Member[];
  mounts: DataMount[];
  /** Every container that mounts that data, members included. */
  users: User[];
  locks: string[];
}

/** What ties the manifests of a whole-project operation together. */
export const groupOf = (
  { project }: Target,
  groupSize: number,
): { group?: string; groupSize?: number } =>
  project === undefined ? {} : { group: newId(), groupSize };

async function memberOf(site: Site, database: Examined): Promise<Member> {
  return { ...ownerOf(database.container), database, ...(await chooseMounts(site, database)) };
}

export async function makePlan(context: Context, store: Store, target: Target): Promise<Plan> {
  checkTarget(target);
  const [all, hostMounts] = await Promise.all([listContainers(context.docker), readMounts()]);
  const site = { context, store, hostMounts };
  const members =
    target.project === undefined
      ? [
          await memberOf(
            site,
            await examineOne(context, requireContainer(all, target.container ?? '')),
          ),
        ]
      : await projectMembers(site, requireProject(all, target.project), target.project);
  const mounts = members.flatMap((member) => member.mounts);
  const users = await findUsers(
    context.docker,
    all,
    mounts,
    members.map(({ database }) => database),
  );
  const locks = [
    ...members.map(({ owner }) => lockKey.owner(owner)),
    ...mounts.map(({ hostPath }) => lockKey.data(hostPath)),
    ...users.map(({ container }) => lockKey.container(container.id)),
  ];
  return { members, mounts, users, locks };
}

async function examineOne({ docker }: Context, { id, name }: ContainerSummary): Promise<Examined> {
  const container = await inspectContainer(docker, id);
  if (container) return examine(docker, container);
  throw containerChanged(name, 'removed');
}

export const containerChanged = (name: string, how: string): RewindError =>
  new RewindError(
    'containerChanged',
    `${name} was ${how} meanwhile. No data was changed.`,
    'Try again.',
  );

async function projectMembers(
  site: Site,
  containers: ContainerSummary[],
  project: string,
): Promise<Member[]> {
  const included = containers.filter(({ labels }) => labels[ENGINE_LABEL] !== 'none');
  const examined = await Promise.all(included.map((each) => examineOne(site.context, each)));
  const members: Member[] = [];
  // Data that several services mount belongs to the one most surely its database.
  for (const database of examined.filter(holdsData).sort((a, b) => b.evidence - a.evidence)) {
    const member = await memberOf(site, database).catch((error: unknown) => {
      if (!(error instanceof RewindError)) throw error;
      const hint = `${error.hint} Or leave it out of the project with the label ${ENGINE_LABEL}=none.`;
      throw new RewindError(error.code, error.message, hint);
    });
    const taken = members.flatMap(({ mounts }) => mounts.map(({ hostPath }) => hostPath));
    const mounts = member.mounts.filter(({ hostPath }) => !taken.includes(hostPath));
    if (mounts.length > 0) members.push({ ...member, mounts });
  }
  if (members.length > 0) return members;
  throw new RewindError(
    'noData',
    `No service of the project ${project} is a database or has a named volume.`,
    `Keep the data in a volume, or mark a service with the label ${ENGINE_LABEL}.`,
  );
}

/** Anonymous volumes are no database by themselves: think of node_modules, or a job that seeds. */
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
