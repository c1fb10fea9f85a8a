// What the helper sends without being asked.

/** Each phase of an operation, in words. */
export const PHASES = {
  checking: 'Checking',
  waiting: 'Waiting for other work on this data',
  flushing: 'Flushing the database',
  copying: 'Copying',
  freezing: 'Freezing',
  stopping: 'Stopping',
  syncing: 'Syncing to disk',
  exchanging: 'Exchanging the data',
  restarting: 'Restarting',
  starting: 'Starting',
  answering: 'Waiting for the database',
  rollingBack: 'Rolling back',
  finishing: 'Finishing',
  measuring: 'Measuring',
  comparing: 'Comparing',
  verifying: 'Verifying',
  compacting: 'Compacting',
  exporting: 'Exporting',
  importing: 'Importing',
};
export type Phase = keyof typeof PHASES;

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
