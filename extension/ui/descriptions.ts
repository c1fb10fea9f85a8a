// The one-line summaries that the tree and the pickers share.
import { formatAge, formatBytes, plural } from '../../helper/client/format/values';
import { formatMeasured } from '../../helper/client/format/reports';
import type { EngineName, SnapshotInfo } from '../../helper/protocol';
import type { Scope } from '../model/nodes';
import { dotted } from './text';

const ENGINES: Record<EngineName, string> = {
  postgres: 'Postgres',
  mysql: 'MySQL',
  mongodb: 'MongoDB',
  redis: 'Redis',
  generic: 'Files',
};

export const engineOf = (of: { engine: EngineName; engineVersion?: string }): string =>
  [ENGINES[of.engine], of.engineVersion].filter(Boolean).join(' ');

export function summariseScope(scope: Scope): string {
  if (scope.kind === 'project') {
    return dotted(
      plural(scope.databases.length, 'database'),
      scope.inWorkspace && 'this workspace',
    );
  }
  const { container } = scope;
  if (!container) return 'container removed';
  const speed = container.instant ? 'instant' : 'copied';
  return dotted(engineOf(container), container.state, container.problem ? 'unsupported' : speed);
}

export function summariseSnapshot(snapshot: SnapshotInfo): string {
  return dotted(
    formatAge(snapshot.createdAt),
    formatBytes(snapshot.bytes),
    snapshot.disk && `frees ${formatMeasured(snapshot.disk.freesBytes, snapshot.disk)}`,
    snapshot.pinned && 'pinned',
    snapshot.lastUsedAt !== undefined && 'last used',
    snapshot.problem && 'cannot be restored',
  );
}
