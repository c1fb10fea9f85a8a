// The one-line summaries that the tree, the status bar and the pickers share.
import { capitalised, formatAge, formatTaken, plural } from '../../helper/client/format/values';
import type {
  ContainerInfo,
  LiveState,
  SnapshotInfo,
  WithEngineTitle,
} from '../../helper/protocol';
import { isInWorkspace, type TargetNode } from '../model/nodes';
import { dotted, shortened } from './text';

/** Leaves room for ", changed" in a sidebar of the default width. */
const LONGEST_ORIGIN = 18;

/** A version may begin with a product's name, as "MariaDB 10.11.14" does. */
export function engineOf({
  engine,
  engineTitle,
  engineVersion = '',
}: WithEngineTitle<ContainerInfo | SnapshotInfo>): string {
  const [, product = engineTitle ?? engine, series] =
    /^(?:([a-z]+) )?(\d+(?:\.\d+)?)?/i.exec(engineVersion) ?? [];
  return series ? `${product} ${series}` : product;
}

export function describeLive({ snapshot, changed }: LiveState, longest = LONGEST_ORIGIN): string {
  const suffix = changed === undefined ? ', maybe changed' : changed ? ', changed' : '';
  return (snapshot.deleted ? 'deleted snapshot' : shortened(snapshot.name, longest)) + suffix;
}

export function summariseTarget(target: TargetNode): string {
  if (target.kind === 'project') {
    const isDown = target.databases.every(({ container }) => !container);
    const count = target.databases.filter(({ isVolume }) => !isVolume).length;
    return dotted(
      isDown && 'down',
      isInWorkspace(target)
        ? 'this workspace'
        : (target.selector.folder ?? (count > 0 && plural(count, 'database'))),
    );
  }
  const { container } = target;
  if (!container) return 'container removed';
  return dotted(
    container.problem && 'unsupported',
    container.state !== 'running' && container.state,
    container.live && describeLive(container.live),
    !target.isVolume && engineOf(container),
  );
}

/** An undo point's own name is only a time. */
export const labelOf = ({ name, description }: SnapshotInfo): string =>
  description === undefined ? name : capitalised(description);

export const shortAge = (time: string): string => formatAge(time).replace(/^just | ago$/, '');

export const summariseSnapshot = (snapshot: SnapshotInfo): string =>
  dotted(
    snapshot.imported ? formatTaken(snapshot) : formatAge(snapshot.createdAt),
    snapshot.branch !== undefined &&
      !snapshot.name.includes(snapshot.branch) &&
      `on ${snapshot.branch}`,
    snapshot.pinned && 'pinned',
    snapshot.problem && 'cannot be restored',
  );
