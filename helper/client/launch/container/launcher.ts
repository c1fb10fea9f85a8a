// One container serves all clients of this version. Its fixed name prevents a second one.
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ContainerInfo } from 'dockerode';
import { INTERNAL_LABEL, RewindError } from '../../../protocol';
import { HELPER_CONTAINER } from '../../../protocol/launch';
import { helperNotRunning, type HelperOptions } from '../options';
import { HELPER_LABEL_VALUE, LABELS } from './definition';
import type { DockerClient } from './docker';
import { connectRelay } from './relay';

const POLL_MS = 50;
/** A container that has not started by then was left by a client that died. */
const ABANDONED_AFTER_MS = 15_000;
const WAIT_LIMIT_MS = 60_000;
const MAX_STARTS = 8;

/** Docker 29.0 to 29.3 can list a container that is gone, with no names. Labels can be null too. */
type Listed = Omit<ContainerInfo, 'Names' | 'Labels'> & {
  Names: string[] | null;
  Labels: ContainerInfo['Labels'] | null;
};

export async function findHelper(docker: DockerClient): Promise<ContainerInfo | undefined> {
  const filters = { name: [HELPER_CONTAINER] };
  const all: Listed[] = await docker.request((api) => api.listContainers({ all: true, filters }));
  const found = all.find(({ Names }) => Names?.includes(`/${HELPER_CONTAINER}`));
  return found && { ...found, Names: found.Names ?? [], Labels: found.Labels ?? {} };
}

/**
 * Connects to the helper's container, and starts it if need be. A running one is replaced if it
 * lacks the mounts for some data, or if another image is asked for.
 */
export async function openContainerHelper(
  docker: DockerClient,
  options: HelperOptions,
  labels: Record<string, string> = {},
): Promise<Duplex> {
  const mayStart = options.elevation.kind !== 'never';
  const image = (options.env ?? process.env).REWIND_HELPER_IMAGE || undefined;
  let starts = 0;
  let waitingSince = performance.now();
  const start = async (old?: ContainerInfo, folders?: string[]): Promise<void> => {
    const { startHelper } = await import('./start');
    const request = {
      image: image ?? old?.Labels[LABELS.image],
      labels,
      folders,
      freeName: old && (() => retire(docker, old)),
    };
    starts++;
    await startHelper(docker, request, options);
    waitingSince = performance.now();
  };

  while (starts <= MAX_STARTS && performance.now() - waitingSince < WAIT_LIMIT_MS) {
    const found = await findHelper(docker);
    if (found) requireOurs(found, mayStart);
    const link = found?.State === 'running' ? await connectRelay(docker, found.Id) : undefined;
    if (found && link) {
      const { serving, folders } = link.greeting;
      const wantsOtherImage =
        starts === 0 && image !== undefined && image !== found.Labels[LABELS.image];
      if (serving && !(mayStart && (folders || wantsOtherImage))) return link.stream;
      link.stream.destroy();
    }
    if (!mayStart) throw helperNotRunning();
    if (!found || link) await start(found, link?.greeting.folders);
    else await unstick(docker, found, performance.now() - waitingSince);
  }
  throw new RewindError(
    'helperFailed',
    'Rewind’s helper container does not answer.',
    `See "docker logs ${HELPER_CONTAINER}", then remove it with "docker rm -f ${HELPER_CONTAINER}".`,
  );
}

function requireOurs({ Labels }: ContainerInfo, mayStart: boolean): void {
  if (Labels[INTERNAL_LABEL] === HELPER_LABEL_VALUE) return;
  if (!mayStart) throw helperNotRunning();
  throw new RewindError(
    'helperFailed',
    `A container that is not Rewind’s has the name ${HELPER_CONTAINER}.`,
    'Give it another with "docker rename".',
  );
}

/** It finishes its operations under another name, then exits and removes itself. */
async function retire(docker: DockerClient, { Id }: ContainerInfo): Promise<void> {
  await docker.tryOn(Id, (it) => it.kill({ signal: 'SIGTERM' }));
  await docker.tryOn(Id, (it) => it.rename({ name: `${HELPER_CONTAINER}-${Id.slice(0, 12)}` }));
}

/** Unpauses a paused helper, and removes one that is dead or never started. A running one stays. */
async function unstick(
  docker: DockerClient,
  { Id, State }: ContainerInfo,
  waitedMs: number,
): Promise<void> {
  if (State === 'paused') await docker.tryOn(Id, (it) => it.unpause());
  else if (['exited', 'dead'].includes(State) || waitedMs > ABANDONED_AFTER_MS)
    await docker.tryOn(Id, (it) => it.remove({ v: true }));
  await sleep(POLL_MS);
}
