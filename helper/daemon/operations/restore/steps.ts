// The steps of a restore, in their order. A preview shows this list, and a restore runs it.
import { dirname } from 'node:path';
import { planExpiry, type Expiry } from '../../catalog/expiry';
import { ofOwner } from '../../catalog/lookup';
import { missingTree } from '../../catalog/reading';
import { findAttached, type AttachedContainer } from '../../discovery/attached-containers';
import type { DataMount } from '../../discovery/data-mounts';
import { MountedFiles } from '../../discovery/mounted-files';
import { containerChanged } from '../../discovery/plan';
import { savedFiles } from '../../discovery/saved-files';
import { listContainers, type Container } from '../../docker/containers';
import type { Objection } from '../../engines/engine';
import { readyStandby } from '../../jobs/standby/fill';
import { Member } from '../../servers/member';
import { isUp } from '../../servers/prior-state';
import { checkReload, type ReloadableServer } from '../../servers/reload';
import { planExchangeInPlace } from '../../servers/reload-plan';
import { checkRestarts, type Dependant } from '../../servers/side-effects';
import { ifPresent } from '../../store/directory';
import type { InPlace } from '../../store/entry-exchange';
import { isProjectPart } from '../../store/manifest';
import { sideRootIn } from '../../store/side-root';
import { Store } from '../../store/store';
import { holdsTree, openTree } from '../../store/tree-set';
import { mapSettled } from '../../util/map-settled';
import type { Restore, RestorePart } from './check';
import { requireRestartable } from './exchangeable';

export type Step =
  /** Copies the snapshot, because no standby of it is ready. */
  | { action: 'copy'; part: RestorePart }
  /** Holds a running container still, by the method that was chosen for it. */
  | { action: 'hold'; member: Member }
  /** Exchanges the data of one mount with the copy. `inPlace` is set under a reloaded server. */
  | { action: 'exchange'; part: RestorePart; mount: DataMount; inPlace?: InPlace }
  /** Restarts a container that has lost its network to a restart. */
  | { action: 'rejoin'; dependant: Dependant }
  /** Deletes the undo points that the new one pushes out. */
  | ({ action: 'expire'; part: RestorePart } & Expiry);

export const stepsOf = <A extends Step['action']>(
  steps: Step[],
  action: A,
): Extract<Step, { action: A }>[] =>
  steps.filter((step): step is Extract<Step, { action: A }> => step.action === action);

/** Throws if a step would do harm. `known` are the containers on the data, if they were just found. */
export async function listSteps(restore: Restore, known?: AttachedContainer[]): Promise<Step[]> {
  const { context, store, request, parts } = restore;
  for (const part of parts) {
    part.standby ??= await readyStandby(store, part.target, part.manifest);
    if (!part.standby) await requireTrees(store, part);
  }
  const toCopy = parts.filter(({ standby }) => !standby);
  const up = (await findOnData(restore, known)).filter(isUp);
  requireRestartable(restore.mounts, up);
  const members = await mapSettled(up, (attached) => memberFor(restore, attached, up));
  const dependants = await checkRestarts(context, members, 'replace', request.caller);
  const expiries: Step[] = [];
  // A real restore decides what expires only when its copies have taken their share of the disk.
  for (const part of request.dryRun || toCopy.length === 0 ? parts : [])
    expiries.push({ action: 'expire', part, ...(await expiryFor(restore, part)) });
  return [
    ...toCopy.map((part): Step => ({ action: 'copy', part })),
    ...members.map((member): Step => ({ action: 'hold', member })),
    ...parts.flatMap((part) => {
      const { server, method } = members.find((each) => isOf(part, each.container)) ?? {};
      const inPlace = method === 'reload' ? server?.exchange?.inPlace : undefined;
      return part.mounts.map((mount): Step => ({ action: 'exchange', part, mount, inPlace }));
    }),
    ...dependants.map((dependant): Step => ({ action: 'rejoin', dependant })),
    ...expiries,
  ];
}

const isOf = ({ target }: RestorePart, { id }: Container): boolean =>
  target.database.container.id === id;

async function findOnData(
  { context, parts, mounts, isWholePlan }: Restore,
  known?: AttachedContainer[],
): Promise<AttachedContainer[]> {
  if (known && isWholePlan) return known;
  const all = await listContainers(context.docker);
  const gone = parts.find(
    ({ target }) => !all.some(({ id }) => id === target.database.container.id),
  );
  if (gone) throw containerChanged(gone.target.container, 'removed');
  return findAttached(context, all, mounts, known);
}

async function memberFor(
  { context, store, request, parts }: Restore,
  attached: AttachedContainer,
  up: AttachedContainer[],
): Promise<Member> {
  const part = parts.find((each) => isOf(each, attached.container));
  const requested = part && request.restart ? 'restart' : undefined;
  const member = new Member(attached, 'replace', { requested });
  member.isTarget = part !== undefined;
  if (!part || requested) return member;
  const check = async (server: ReloadableServer): Promise<Objection> => {
    const saved = await savedFiles(store, attached.container, part.manifest, part.standby);
    const files = new MountedFiles(
      attached.files.mounts.map((mount, index) => ({
        ...mount,
        hostPath: saved.mounts[index]?.hostPath ?? mount.hostPath,
      })),
    );
    const others = up.flatMap((each) => (each === attached ? [] : each.container));
    return planExchangeInPlace(context.docker, server, { mounts: part.mounts, files, others });
  };
  member.learnOfReload(await checkReload(context, attached, check));
  return member;
}

/** Also warns of the points with a person's work that go. */
async function expiryFor(
  { context, store, operation, request, catalog }: Restore,
  { target, manifest, mounts }: RestorePart,
): Promise<Expiry> {
  const isOfProject = request.project !== undefined;
  // The undo of one database leaves the project's point whole.
  const isUsedUp = request.isUndo && !manifest.pinned && (!isProjectPart(manifest) || isOfProject);
  const expiry = await planExpiry(
    { context, store },
    {
      catalog: ofOwner(catalog, target.owner),
      kind: 'undo',
      mounts,
      isOfProject,
      restored: manifest,
      usedUp: isUsedUp ? manifest : undefined,
      dryRun: request.dryRun,
    },
  );
  for (const loss of expiry.losses) operation.warn(loss);
  return expiry;
}

/** A preview may find a tree that has moved along with its project. The restore moves it back. */
async function requireTrees(store: Store, { manifest, mounts }: RestorePart): Promise<void> {
  for (const [index, { snapshotRoot, hostPath }] of mounts.entries()) {
    using tree = await ifPresent(openTree(store, manifest, index));
    if (tree) continue;
    const roots = [snapshotRoot, sideRootIn(dirname(hostPath))];
    const found = await mapSettled(roots, (root) => holdsTree(store, root, manifest.id, index));
    if (!found.includes(true)) throw missingTree(manifest, index);
  }
}
