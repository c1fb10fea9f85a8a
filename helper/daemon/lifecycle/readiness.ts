import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError } from '../../protocol';
import type { Examined } from '../discovery/examine';
import type { Docker } from '../docker/client';
import { inspectContainer } from '../docker/containers';

export const READY_LIMIT_MS = 120_000;
const LIVENESS_EVERY_MS = 200;

export type Readiness = 'ready' | 'exited' | 'removed' | 'silent';

export interface ReadyOptions {
  /** Only a server started after this time counts. */
  since?: number;
  limitMs?: number;
  signal?: AbortSignal;
}

/** Waits until the database would answer a query, or until it is clear that it will not. */
export async function awaitReady(
  docker: Docker,
  database: Examined,
  { since = 0, limitMs = READY_LIMIT_MS, signal }: ReadyOptions = {},
): Promise<Readiness> {
  const began = performance.now();
  let checked = began;
  let firstStart: string | undefined;
  let probe: Promise<boolean> | undefined;
  for (;;) {
    // A probe that fails means "not yet". If Docker itself is down, the inspection below throws.
    probe ??= database.engine.isReady(database, since).catch((error: unknown) => {
      if (error instanceof RewindError) return false;
      throw error;
    });
    const answer = await Promise.race([probe, sleep(LIVENESS_EVERY_MS, undefined, { ref: false })]);
    if (answer) return 'ready';
    if (answer === false) probe = undefined;
    const now = performance.now();
    if (now - checked > LIVENESS_EVERY_MS) {
      checked = now;
      const container = await inspectContainer(docker, database.container.id);
      if (!container) return 'removed';
      firstStart ??= container.startedAt;
      if (container.state !== 'running' || container.startedAt !== firstStart) return 'exited';
      if (now - began > limitMs) return 'silent';
    }
    // Polls often at first, when a few milliseconds are a large share of the wait, and then slows
    // down.
    await sleep(probe ? 0 : Math.min(4 + (now - began) / 50, 200), undefined, { signal });
  }
}
