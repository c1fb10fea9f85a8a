import { setTimeout as sleep } from 'node:timers/promises';
import type { Operation } from '../context/operation';
import type { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';

/** Docker's default is a probe every 30 seconds. */
const HEALTHY_LIMIT_MS = 40_000;
const POLL_MS = 100;

/** After a pause or a stop, Docker calls a container healthy again only at its next probe. */
export async function awaitHealthy(
  docker: Docker,
  { id, name, health }: Container,
  operation: Operation,
): Promise<void> {
  if (health !== 'healthy') return;
  for (const end = performance.now() + HEALTHY_LIMIT_MS; performance.now() < end;) {
    const now = await inspectContainer(docker, id);
    if (now?.state !== 'running' || now.health === 'healthy') return;
    operation.enter('answering');
    await sleep(POLL_MS);
  }
  operation.warn(`Docker will not call ${name} healthy again until its health check next passes.`);
}
