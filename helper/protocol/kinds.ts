import type { SnapshotInfo } from './results';

/** Rewind made it by itself, and it expires unless it is kept as a snapshot. */
export const expires = ({ kind }: SnapshotInfo): boolean =>
  kind === 'undo' || kind === 'checkpoint';

/** An undo point that holds what tests left. Lists fold these into one row. */
export const isLeftByTests = ({ holds, pinned }: SnapshotInfo): boolean =>
  !pinned && (holds === 'tests' || holds === 'unknown');
