// What the helper sends without being asked.

export type Phase =
  | 'checking'
  | 'waiting'
  | 'flushing'
  | 'copying'
  | 'freezing'
  | 'stopping'
  | 'syncing'
  | 'exchanging'
  | 'restarting'
  | 'starting'
  | 'answering'
  | 'rollingBack'
  | 'finishing'
  | 'measuring'
  | 'comparing'
  | 'verifying'
  | 'compacting'
  | 'exporting'
  | 'importing';

export interface Progress {
  phase: Phase;
  /** The phase in words. */
  message: string;
  /** From 0 to 1 within the phase, where that is known. */
  fraction?: number;
  /** False from the commit point on. */
  cancellable: boolean;
}

/** Containers, snapshots, forks or the state of live data have changed, or Docker came or went. It has no parameters. */
export const CHANGED = 'rewind/changed';
