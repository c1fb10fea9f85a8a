// A server is stopped only when that has been shown to lose nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError } from '../../protocol';
import type { ExaminedContainer } from '../discovery/examine';
import { serversIn, type RunningServer } from '../discovery/observe';
import type { Docker } from '../docker/client';
import type { Container } from '../docker/containers';
import type { Refusal, Undo } from '../engines/engine';
import { generic } from '../engines/generic';
import { isTemporary } from '../engines/servers';
import { inspectProcesses } from '../processes/look';
import { mapSettled } from '../util/map-settled';

/** A server that has closed its sockets needs a moment more to exit. */
const EXIT_MS = 200;

export class StopRefused extends RewindError {
  readonly reason: string;

  constructor(
    readonly container: string,
    { reason, hint }: Refusal,
  ) {
    super(
      'wouldLoseData',
      `Stopping ${container} could lose data, because ${reason}. It is still running.`,
      hint,
    );
    this.reason = reason;
  }
}

export const stopByHand = ({ autoRemove }: Container): string =>
  autoRemove
    ? 'Leave it running, since Docker would delete it (--rm). Dump its data, and load that into a container without --rm.'
    : 'With its own client, have the server save its data and then shut down. Try again once the container has stopped.';

/**
 * Covers every server in the container, which must not be paused. A server may be changed so that it
 * saves as it exits, and `undos` then gets the way back. Without `undos` nothing is changed, which
 * proves less.
 */
export async function requireSafeStop(
  docker: Docker,
  attached: ExaminedContainer,
  undos?: Undo[],
): Promise<void> {
  const { container, engine } = attached;
  // Podman's removal of the stopped container races with the start that follows.
  if (container.autoRemove && (await docker.info()).isPodman) {
    throw new StopRefused(container.name, {
      reason: 'it was run with --rm, and Podman can delete such a container when it restarts it',
      hint: 'Run it without --rm, under the same name, and try again: its snapshots stay.',
    });
  }
  const inside = await inspectProcesses(docker, container);
  if (inside === 'stopped' || (inside === 'hidden' && engine === generic)) return;
  if (inside === 'hidden') {
    throw new StopRefused(container.name, {
      reason: 'its processes cannot be seen',
      hint: stopByHand(container),
    });
  }
  await mapSettled(await serversIn(attached, inside), async (served) => {
    const refusal = await refusalOf(docker, served, undos);
    if (!refusal) return;
    await sleep(EXIT_MS);
    const now = await inspectProcesses(docker, container);
    const { pid } = served.server.process;
    if (now === 'stopped' || (now !== 'hidden' && !now.processes.some((each) => each.pid === pid)))
      return;
    const reason =
      served.engine === engine
        ? refusal.reason
        : `it runs ${served.engine.title}, and ${refusal.reason}`;
    throw new StopRefused(container.name, { ...refusal, reason });
  });
}

async function refusalOf(
  docker: Docker,
  served: RunningServer,
  undos?: Undo[],
): Promise<Refusal | undefined> {
  const { engine, server, container } = served;
  // A real restore waits until the init scripts have ended.
  if (isTemporary(server) && !undos) return undefined;
  if (isTemporary(server))
    return {
      reason: 'it is still running its init scripts',
      hint: 'Try again when it has started.',
    };
  const isHarmless = /^(SIG)?(TERM|INT|15|2)$/.test(container.stopSignal);
  if (
    !isHarmless &&
    server.process === server.inside.first &&
    !(await docker.info()).takesStopSignal
  ) {
    return {
      reason: `its stop signal is ${container.stopSignal}, and this Docker can send no other`,
      hint: stopByHand(container),
    };
  }
  const { durability } = engine;
  return (await durability.memoryOnly?.(served)) ?? durability.prepareStop?.(served, undos);
}
