import type { Progress } from '../protocol';

export interface Options {
  /** Decides which Compose project a bare service name means. Default: the working directory. */
  cwd?: string;
  /** Cancels the operation, unless it has passed its commit point. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}
