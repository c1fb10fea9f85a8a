// The one check of whether a server answers.
import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError } from '../../protocol';
import { Context } from '../context/context';
import type { ExaminedContainer } from '../discovery/examine';
import { mountedServers, mountedServersIn } from '../discovery/observe';
import { inspectContainer } from '../docker/containers';
import { exec } from '../docker/output';
import type { Readiness, Server } from '../engines/engine';
import { generic } from '../engines/generic';
import { isPreparing, isTemporary } from '../engines/servers';
import { inspectProcesses } from '../processes/look';
import { isOnlyWaiting } from '../processes/roles';
import { mapSettled } from '../util/map-settled';

export const READY_LIMIT_MS = 120_000;
const LIVENESS_EVERY_MS = 200;
const LONGEST_SCRIPT_MS = 30_000;

/** A server that is starting can look like any of these for a moment, so each must last this long. */
const CONFIRM_MS = { unchecked: 300, broken: 1000, absent: 3000 };

/**
 * `absent`: the container runs, and nothing in it is going to start the server. `identity` is that
 * of the process that was asked.
 */
type Probe = (Readiness | { state: 'absent' }) & { identity?: string };

export type ReadyOutcome =
  | { state: 'ready' | 'absent' | 'exited' | 'removed' | 'silent' }
  | { state: 'unchecked' | 'broken'; reason: string };

export interface ReadyOptions {
  limitMs?: number;
  signal?: AbortSignal;
  /** Lets the engine repair a `broken` server. It is told what was changed. */
  onRepair?: (change: string) => void;
  /** A cheaper question than a login, for a caller that has one. */
  probe?: () => Promise<Probe>;
}

export const isAnswering = ({ state }: ReadyOutcome): boolean =>
  state === 'ready' || state === 'unchecked';

const identityOf = ({ process }: Server): string => `${process.pid} ${process.startedAt ?? ''}`;

export const hasAnswered = (
  { answered }: Context,
  { container, server }: ExaminedContainer,
): boolean => server !== undefined && answered.get(container.id) === identityOf(server);

/** Waits until the database would answer a query, or until it is clear that it will not. */
export async function awaitReady(
  context: Context,
  database: ExaminedContainer,
  options: ReadyOptions = {},
): Promise<ReadyOutcome> {
  const outcome = await poll(context, database, options);
  if (outcome.state !== 'broken' || !options.onRepair) return outcome;
  const servers = await mountedServers(context.docker, database);
  const changes = await mapSettled(servers, async (each) => each.engine.health.repair?.(each));
  for (const change of changes) if (change) options.onRepair(change);
  return changes.some(Boolean) ? poll(context, database, options) : outcome;
}

async function poll(
  context: Context,
  database: ExaminedContainer,
  { limitMs = READY_LIMIT_MS, signal, ...options }: ReadyOptions,
): Promise<ReadyOutcome> {
  const began = performance.now();
  const isDue = (): boolean => performance.now() - began < startDelayMs(database);
  const ask = options.probe ?? (() => probe(context, database, isDue()));
  let checked = began;
  let firstStart: string | undefined;
  let pending: Promise<Probe> | undefined;
  let last: Pick<Probe, 'state' | 'identity'> & { since: number } = {
    state: 'starting',
    since: began,
  };
  for (;;) {
    // A probe that fails means "not yet". If Docker itself is down, the inspection below throws.
    pending ??= ask().catch((error: unknown) => {
      if (error instanceof RewindError) return { state: 'starting' };
      throw error;
    });
    const answer = await Promise.race([
      pending,
      sleep(LIVENESS_EVERY_MS, undefined, { ref: false }),
    ]);
    const now = performance.now();
    if (answer) {
      pending = undefined;
      const { state, identity } = answer;
      // A start-up script may run the server's program briefly, many times: those do not add up.
      if (state !== last.state || identity !== last.identity)
        last = { state, identity, since: now };
      if (state === 'ready') return { state };
      if (state !== 'starting' && now - last.since >= CONFIRM_MS[state])
        return answer as ReadyOutcome;
    }
    if (now - checked > LIVENESS_EVERY_MS) {
      checked = now;
      const container = await inspectContainer(context.docker, database.container.id);
      if (!container) return { state: 'removed' };
      firstStart ??= container.startedAt;
      if (container.state !== 'running' || container.startedAt !== firstStart)
        return { state: 'exited' };
      if (now - began > limitMs) return { state: 'silent' };
    }
    // Polls often at first, when a few milliseconds are a large share of the wait, and then slows
    // down.
    const pause =
      last.state === 'unchecked' ? CONFIRM_MS.unchecked : Math.min(4 + (now - began) / 50, 200);
    await sleep(pending ? 0 : pause, undefined, { signal });
  }
}

/** How long the server last took to start after its container did, if a script can explain that. */
function startDelayMs({ server }: ExaminedContainer): number {
  // The kernel counts in hundredths of a second.
  const delay = 10 * (Number(server?.process.startedAt) - Number(server?.inside.first?.startedAt));
  return delay < LONGEST_SCRIPT_MS ? delay : 0;
}

/** `isDue`: a start-up script may still be on its way to the server. */
async function probe(
  { docker, answered }: Context,
  database: ExaminedContainer,
  isDue: boolean,
): Promise<Probe> {
  const { container, engine, companions } = database;
  if (engine === generic) {
    // Run here and now, because Docker's own first check may be half a minute away.
    const check = container.healthCheck;
    return {
      state: !check || (await exec(docker, container, check)).code === 0 ? 'ready' : 'starting',
    };
  }
  const inside = await inspectProcesses(docker, container);
  if (inside === 'stopped') return { state: 'starting' };
  if (inside === 'hidden') return { state: 'unchecked', reason: 'its processes cannot be seen' };
  const servers = await mountedServersIn(database, inside);
  const own = servers.find((served) => served.engine === engine);
  if (!own) {
    const isComing =
      isPreparing(inside) || ((database.startsServer || isDue) && !isOnlyWaiting(inside));
    return { state: isComing ? 'starting' : 'absent' };
  }
  if (servers.length <= companions.length || servers.some(({ server }) => isTemporary(server)))
    return { state: 'starting' };
  const answers = await Promise.all(
    servers.map(async (served) => ({
      ...(await served.engine.health.readiness(served)),
      identity: identityOf(served.server),
    })),
  );
  const worst = (['starting', 'broken', 'unchecked'] as const)
    .map((state) => answers.find((answer) => answer.state === state))
    .find(Boolean);
  if (worst) return worst;
  answered.set(container.id, identityOf(own.server));
  return { state: 'ready' };
}
