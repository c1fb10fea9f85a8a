import type { Method, Params, RestorePreview, Results } from '../../protocol';
import { Context } from '../context/context';
import type { Operation } from '../context/operation';
import type { OperationScope } from '../context/scope';
import type { CachedContainer } from '../discovery/describe-all';
import type { Owner } from '../discovery/owner';
import { Forks } from '../forks/registry';
import { WriteTracker } from '../jobs/writes/tracker';
import type { CatalogMemory } from '../store/catalog';
import type { LockNeeds } from '../transactions/locks';
import { RecentMap } from '../util/recent-map';

/** The context of a helper that serves clients. A watchdog's recovery needs none of this. */
export class HelperContext extends Context {
  readonly forks: Forks = new Forks(this);
  readonly writes: WriteTracker = new WriteTracker(this);
  /** By selector: the locks and owners of its last restore. */
  readonly lastRestores = new RecentMap<string, LockNeeds & { owners: Owner[] }>(16);
  /** Every change brings a request from each open view, so most of an answer is kept for the next. */
  readonly overviewCache = new Map<string, CachedContainer>();
  /** For overviews and restores, which read every undo point's manifest. */
  readonly catalogMemory: CatalogMemory = new Map();
}

/** Answers one method, with the parameters and the result that the protocol gives it. */
export type VerbHandler<M extends Method> = (
  context: HelperContext,
  params: Params<M>,
  operation: Operation,
) => Promise<Answer<M>>;

type Answer<M extends Method> = Results[M] | (M extends 'restore' ? RestorePreview : never);

export interface VerbScope extends OperationScope {
  context: HelperContext;
}

/** A verb for which the store is opened. */
export type StoreVerb<M extends Method> = (
  scope: VerbScope,
  params: Params<M>,
) => Promise<Answer<M>>;
