import { finished } from 'node:stream/promises';
import type { Docker } from './client';

const EVENTS = ['create', 'start', 'die', 'destroy', 'pause', 'unpause', 'rename'];

/** Reports each change to a container. Ends when Docker goes away or `signal` is aborted. */
export async function followEvents(
  docker: Docker,
  signal: AbortSignal,
  onChange: () => void,
  onConnected?: () => void,
): Promise<void> {
  const filters = { type: ['container' as const], event: EVENTS };
  const stream = await docker.request('report events', () =>
    docker.api.getEvents({ filters, abortSignal: signal }),
  );
  onConnected?.();
  await finished(stream.on('data', onChange)).catch(() => undefined);
}
