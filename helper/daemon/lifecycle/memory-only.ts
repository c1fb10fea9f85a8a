import { RewindError } from '../../protocol';
import type { Refusal } from '../engines/engine';

/** For a snapshot that would lack data which is in no file, and that nobody has agreed to go without. */
export const wouldLackData = (name: string, { reason, hint }: Refusal): RewindError =>
  new RewindError(
    'wouldLoseData',
    `A snapshot of ${name} would lack data, because ${reason}. None was taken.`,
    `${hint} "db-rewind snapshot --mode freeze" takes one without that data.`,
  );
