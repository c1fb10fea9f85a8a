// The one-line summaries that the tree and the pickers share.
import { formatMeasured } from '../../helper/client/format/reports';
import { formatAge, formatBytes, plural } from '../../helper/client/format/values';
import type { ContainerInfo, SnapshotInfo, WithEngineTitle } from '../../helper/protocol';
import { isInWorkspace, type TargetNode } from '../model/nodes';
import { dotted } from './text';

export const engineOf = (of: WithEngineTitle<ContainerInfo | SnapshotInfo>): string =>
  [of.engineTitle ?? of.engine, of.engineVersion].filter(Boolean).join(' ');

export function summariseTarget(target: TargetNode): string {
  if (target.kind === 'project') {
    return dotted(
      plural(target.databases.length, 'database'),
      isInWorkspace(target) && 'this workspace',
      target.selector.folder,
    );
  }
  const { container } = target;
  if (!container) return 'container removed';
  const speed = container.instant ? 'instant' : 'copied';
  return dotted(engineOf(container), container.state, container.problem ? 'unsupported' : speed);
}

export function summariseSnapshot(snapshot: SnapshotInfo): string {
  return dotted(
    snapshot.kept && 'kept',
    formatAge(snapshot.createdAt),
    formatBytes(snapshot.bytes),
    snapshot.disk && `frees ${formatMeasured(snapshot.disk.freesBytes, snapshot.disk)}`,
    snapshot.pinned && 'pinned',
    snapshot.lastUsedAt !== undefined && 'last used',
    snapshot.problem && 'cannot be restored',
  );
}
