import { Context } from '../context/context';
import type { Seen } from '../discovery/describe-all';
import { Forks } from '../forks/registry';
import { WriteTracker } from '../jobs/writes/tracker';
import type { CatalogMemory } from '../store/catalog';

/** The context of a helper that serves clients. A watchdog's recovery needs none of this. */
export class HelperContext extends Context {
  readonly forks: Forks = new Forks(this);
  readonly writes: WriteTracker = new WriteTracker(this);
  /** Every change brings a request from each open view, so most of an answer is kept for the next. */
  readonly overviewCache = {
    containers: new Map<string, Seen>(),
    manifests: new Map() as CatalogMemory,
  };
}
