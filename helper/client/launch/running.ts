// What both launchers have to say about a helper that they find, or do not.
import { RewindError, VERSION } from '../../protocol';

export const isOlder = (version: string): boolean =>
  version !== VERSION && version.localeCompare(VERSION, 'en', { numeric: true }) < 0;

export const helperNotRunning = (): RewindError =>
  new RewindError(
    'helperNotRunning',
    'Rewind’s helper is not running.',
    'It starts with the first command that needs it.',
  );
