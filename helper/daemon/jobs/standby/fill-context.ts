import type { Context } from '../../context/context';
import type { Target } from '../../discovery/plan';
import type { Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import type { JobOptions } from '../../store/trees';

/** All that the steps of making one standby share. */
export interface FillContext {
  context: Context;
  store: Store;
  target: Target;
  manifest: Manifest;
  job: JobOptions;
  /** No restore started it. It then leaves more disk free, and does crash recovery ahead. */
  speculative: boolean;
}
