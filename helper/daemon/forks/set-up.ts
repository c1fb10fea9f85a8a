// What finishes a new database besides its image: its health check, and its project's init services.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Operation } from '../context/operation';
import { findInitServices } from '../discovery/init-services';
import type { Docker } from '../docker/client';
import { removeInternal, type Container } from '../docker/containers';
import { start } from '../docker/control';
import { createInitContainer } from '../docker/fork-containers';
import { exec } from '../docker/output';
import { awaitReady, READY_LIMIT_MS } from '../servers/readiness';
import type { ForkServer } from './server';
import type { Template } from './template';
import type { ForkTrees } from './trees';

/** A health check may ask for tables that do not exist yet, so its failure is not an error. */
const HEALTH_TRIES = 5;
const HEALTH_RETRY_MS = 400;

export async function finishSetUp(
  { context, parent, name, readyLimitMs: limitMs = READY_LIMIT_MS }: Template,
  { database }: ForkServer,
  trees: ForkTrees,
  operation: Operation,
): Promise<void> {
  const { docker } = context;
  const { signal } = operation;
  const { container } = database;
  const services = await findInitServices(context, parent.database);
  if (!container.healthCheck && services.length === 0) return;
  for (let tries = 1; container.healthCheck && tries <= HEALTH_TRIES; tries++) {
    if ((await exec(docker, container, container.healthCheck)).code === 0) break;
    await sleep(HEALTH_RETRY_MS, undefined, { signal });
  }
  for (const service of services) {
    // A replica set that has just been initiated takes writes only after its election.
    await awaitReady(context, database, { limitMs, signal });
    const identity = { fork: name, lock: trees.treeSet.id };
    const id = await createInitContainer(docker, identity, service, container.id);
    const limit = AbortSignal.any([AbortSignal.timeout(limitMs), ...(signal ? [signal] : [])]);
    const code = await run(docker, id, service, limit);
    signal?.throwIfAborted();
    if (code !== 0)
      operation.warn(
        `${service.name} sets up ${parent.container}, but ${code === undefined ? 'did not finish' : `exited with code ${code}`} on its fork, where it has no network and its mounts are read-only.`,
      );
  }
  await awaitReady(context, database, { limitMs, signal });
}

async function run(
  docker: Docker,
  id: string,
  { name }: Container,
  abortSignal: AbortSignal,
): Promise<number | undefined> {
  try {
    await start(docker, { id, name: `a copy of ${name}` });
    const ended = docker.api.getContainer(id).wait({ abortSignal });
    return ((await ended) as { StatusCode: number }).StatusCode;
  } catch {
    return undefined;
  } finally {
    await removeInternal(docker, id);
  }
}
