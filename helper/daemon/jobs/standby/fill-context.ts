import type { Scope } from '../../context/scope';
import type { Target } from '../../discovery/plan';
import type { Manifest } from '../../store/manifest';
import type { JobOptions } from '../../store/trees';

/** All that the steps of making one standby share. */
export interface FillContext extends Scope {
  target: Target;
  manifest: Manifest;
  job: JobOptions;
  /** No restore started it. It then leaves more disk free, and does crash recovery ahead. */
  speculative: boolean;
}
