// What both launchers share.
import { RewindError } from '../../protocol';
import type { Elevation } from './sudo/elevate';

export interface HelperOptions {
  /** How to become root when a helper has to be started. `never` only uses a running one. */
  elevation: Elevation | { kind: 'never' };
  /** Read for DOCKER_* and REWIND_*. Default: this process's. */
  env?: NodeJS.ProcessEnv;
  /** False when nobody has asked for anything yet: no image is downloaded. Default: true. */
  mayPull?: boolean;
  /** Told about slow steps of starting a helper. */
  onStatus?: (message: string) => void;
}

export const helperNotRunning = (): RewindError =>
  new RewindError(
    'helperNotRunning',
    'Rewind’s helper is not running.',
    'It starts with the first command that needs it.',
  );
