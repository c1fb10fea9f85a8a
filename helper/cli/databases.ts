// The databases that the helper knows, by the names that reach them from the current folder.
import { findOwnContainer } from '../client/compose/own-container';
import { Workplace } from '../client/compose/workplace';
import type { Session } from '../client/session';
import type { Candidate, ContainerInfo, SnapshotInfo } from '../protocol';

interface Known extends Pick<ContainerInfo, 'name' | 'owner' | 'project' | 'service' | 'folder'> {
  removed?: true;
}

export interface Database extends Known {
  /** It belongs to the current folder's Compose project. */
  isHere: boolean;
  /** The shortest name that means it here. */
  ref: string;
  /** With undo points, newest first. */
  snapshots: SnapshotInfo[];
}

export async function findDatabases(session: Session, folder = '/'): Promise<Database[]> {
  const [{ containers, snapshots }, own] = await Promise.all([
    session.call('overview', {}),
    findOwnContainer((id) => session.call('networkPeers', { id })),
  ]);
  const known = new Map<string, Known>(containers.map((each) => [each.owner, each]));
  for (const each of snapshots)
    if (!known.has(each.owner))
      known.set(each.owner, { ...each, name: each.container, removed: true });
  return place([...known.values()], new Workplace(folder, own), snapshots);
}

export function place(
  known: Known[],
  workplace: Workplace,
  snapshots: SnapshotInfo[] = [],
): Database[] {
  const candidates = known.flatMap(({ project, folder, removed }): Candidate[] =>
    project === undefined ? [] : [{ ref: project, project, folder, removed }],
  );
  const here = workplace.choose(candidates);
  return known.map((database) => {
    const { owner, project, service, folder, removed } = database;
    const isHere = here !== undefined && project === here.project;
    // A container of that name would be taken first, and a replica shares its service's.
    const isRival = (other: Known): boolean =>
      other.owner !== owner &&
      (other.name === service || (other.project === project && other.service === service));
    const isShort = isHere && !known.some(isRival);
    return {
      ...database,
      isHere,
      ref: (isShort ? service : undefined) ?? owner,
      snapshots: snapshots.filter(
        (each) => each.owner === owner && !each.foreign && !(removed && each.folder !== folder),
      ),
    };
  });
}
