import type { Store } from '../store/store';
import type { Context } from './context';
import type { Operation } from './operation';

/** What one piece of work is handed: the helper's services, and the store, open for that work. */
export interface Scope {
  context: Context;
  store: Store;
}

/** The scope of a client's request. */
export interface OperationScope extends Scope {
  operation: Operation;
}
