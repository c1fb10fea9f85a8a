import type { SnapshotInfo } from './results';

/** Rewind made it by itself, and it expires unless it is kept as a snapshot. */
export const expires = ({ kind }: SnapshotInfo): boolean =>
  kind === 'undo' || kind === 'checkpoint';
