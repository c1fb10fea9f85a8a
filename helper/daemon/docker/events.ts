import { text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import type { Docker } from './client';

// Docker and Podman both accept names that they do not know.
const EVENTS = [
  ...['create', 'start', 'die', 'destroy', 'pause', 'unpause', 'rename'],
  // Podman's names for "die" and "destroy".
  ...['died', 'remove'],
];

/** Reports each change to a container. Ends when Docker goes away or `signal` is aborted. */
export async function followEvents(
  docker: Docker,
  signal: AbortSignal,
  onChange: () => void,
): Promise<void> {
  const filters = { type: ['container' as const], event: EVENTS };
  const stream = await docker.request('report events', () =>
    docker.api.getEvents({ filters, abortSignal: signal }),
  );
  // Something may have changed before Docker began to report.
  onChange();
  await finished(stream.on('data', onChange)).catch(() => undefined);
}

/** In milliseconds since 1970. */
export interface Span {
  since: number;
  until?: number;
}

export const unixTime = (ms: number): number => Number((ms / 1000).toFixed(6));

export interface ContainerEvent {
  action: string;
  at: number;
  exitCode?: number;
}

/** What has happened to one container from that time until now. Docker remembers only the latest. */
export async function eventsSince(
  docker: Docker,
  id: string,
  since: number,
): Promise<ContainerEvent[]> {
  const filters = { type: ['container' as const], container: [id] };
  const span = { since: unixTime(since), until: unixTime(Date.now()) };
  const lines = await docker.request('report events', async (abortSignal) =>
    text(await docker.api.getEvents({ ...span, filters, abortSignal })),
  );
  return lines
    .split('\n')
    .filter(Boolean)
    .map((line) => {
      const { Action, timeNano, Actor } = JSON.parse(line) as {
        Action: string;
        timeNano: number;
        Actor: { Attributes?: { exitCode?: string } };
      };
      const exitCode = Actor.Attributes?.exitCode;
      return {
        action: Action,
        at: timeNano / 1e6,
        exitCode: exitCode ? Number(exitCode) : undefined,
      };
    });
}

/** Whether Docker has signalled it, as for a stop, a restart or a kill. Podman does not report that. */
export async function wasSignalledSince(
  docker: Docker,
  { id }: { id: string },
  since: number,
): Promise<boolean> {
  const events = await eventsSince(docker, id, since).catch(() => []);
  return events.some(({ action }) => action === 'kill');
}
