// What the parts of the Jest plugin hand to each other.
import type { Variables } from '../../../client/redirect/routes';

/** In the configuration's `globals`, as `rewind`. */
export interface JestSettings {
  /** The variables that hold their tickets. */
  pools: string[];
  /** Jest's own, which Rewind's wraps. */
  runner: string;
}

/** On the real `process`, so that a set-up file can call out of the tests' sandbox. */
export const ACQUIRE = Symbol.for('db-rewind.jest');
export type Acquire = (settings: JestSettings | undefined, env: Variables) => Promise<void>;
