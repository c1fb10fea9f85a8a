// In the runner's own process. Workers come and go, and their forks stay in pools here. It all blocks,
// because a configuration may have to be synchronous.
import { createHash } from 'node:crypto';
import { checkNames, type Forks } from '../../client/redirect/environment';
import { uninstall } from '../../client/redirect/hooks';
import { forRunner } from '../../client/redirect/post';
import { RewindError, toPlainError } from '../../protocol';
import { ForkThread } from '../thread-client';
import type { RunnerOptions } from './options';
import { redirectProcess } from './redirect-process';
import type { Ticket } from './worker';

export interface Pool extends Forks {
  ticket: Ticket;
  thread: ForkThread;
}

const open = new Map<string, Pool>();
let undoRedirect: (() => void) | undefined;

/** For the variable through which a worker gets a pool's ticket. */
export const keyOf = (options: RunnerOptions, cwd: string): string =>
  `REWIND_POOL_${createHash('sha256')
    .update(JSON.stringify([options, cwd]))
    .digest('hex')
    .slice(0, 12)
    .toUpperCase()}`;

function explained<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof RewindError ? forRunner(toPlainError(error)) : error;
  }
}

/** Once it returns, the parents have checkpoints. No fork is made until one is needed. */
export function openPool(options: RunnerOptions, cwd: string, { watch = false } = {}): Pool {
  const key = keyOf(options, cwd);
  const known = open.get(key);
  if (known) return known;
  const { reset = 'test', keepFailed = false } = options;
  const names = explained(() => checkNames(options.env));
  const thread = new ForkThread({ sharesEnv: true });
  const destinations = explained(() => thread.callAndBlock('openPool', { ...options, cwd, watch }));
  const address = destinations[0]?.route.from?.pool ?? '';
  const pool = { thread, destinations, names, ticket: { address, names, cwd, reset, keepFailed } };
  if (open.size === 0) process.once('exit', closePools);
  open.set(key, pool);
  return pool;
}

export const openPools = (): Pool[] => [...open.values()];

/**
 * Redirects this process to the main forks, those of `first` before the others'. `needs` says what
 * is about to run here: code of the user's that may connect, or a server that is sure to.
 */
export function redirectToMain(
  first: Pool[],
  { needs, reportsServers }: { needs?: 'url' | 'fork'; reportsServers?: boolean } = {},
): void {
  const all = [...new Set([...first, ...open.values()])];
  const apply = (): string[] => {
    undoRedirect?.();
    const applied = redirectProcess(all, all[0]?.ticket.cwd, { reportsServers });
    undoRedirect = () => applied.undo();
    return Object.keys(applied.redirect.own);
  };
  // Only a fork that runs can tell its URL.
  if (apply().length === 0 ? needs !== 'fork' : !needs) return;
  for (const pool of first)
    pool.destinations = explained(() => pool.thread.callAndBlock('startMain'));
  apply();
}

/** It ends the forks, and says if a parent was written to. */
export function closePools(): void {
  process.off('exit', closePools);
  for (const { thread } of open.values()) thread.callAndBlock('close');
  open.clear();
  undoRedirect?.();
  undoRedirect = undefined;
  uninstall();
}
