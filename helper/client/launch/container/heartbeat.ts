// The end of a relay's stream cannot be relied on to show that the helper has gone. If Docker 20.10
// removes a container before it learns that an exec has exited, it leaves that stream open for ever.
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ACTIVITY, LaunchRejected, type DockerClient } from './docker';

/** How often a relay writes to its standard error. */
export const HEARTBEAT_MS = 1000;

const MAX_MISSED_BEATS = 3;
/** Over SSH, each try is a login. */
const RETRY_MS = 30_000;
const NOT_FOUND = 404;

/**
 * Closes a relay's stream once it is silent and its container has exited. Silence alone proves
 * nothing: the helper may be paused, or the network down for a moment.
 */
export async function closeOnExit(
  stream: Duplex,
  docker: DockerClient,
  container: string,
): Promise<void> {
  const closed = new AbortController();
  const wait = (ms: number): Promise<void> =>
    sleep(ms, undefined, { signal: closed.signal, ref: false }).catch(() => undefined);
  // A count, not a clock: a client that was busy or asleep has beats waiting to be read.
  let missed = 0;
  stream.on(ACTIVITY, () => (missed = 0)).once('close', () => closed.abort());
  // The launcher closes its own connections, and may be using them.
  const own = docker.clone();
  for (;;) {
    await wait(HEARTBEAT_MS);
    if (stream.destroyed) break;
    if (++missed < MAX_MISSED_BEATS) continue;
    try {
      const { State } = await own.request((api) => api.getContainer(container).inspect());
      if (!State.Running && !State.Paused) stream.destroy();
    } catch (error) {
      if (error instanceof LaunchRejected && error.status === NOT_FOUND) stream.destroy();
      else await wait(RETRY_MS);
    }
  }
  own.close();
}
