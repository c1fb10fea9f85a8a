import type { Context } from '../context/context';
import { mountsUsing, type AttachedContainer } from '../discovery/attached-containers';
import { containerChanged, type Plan } from '../discovery/plan';
import type { ContainerState } from '../../protocol';
import { inspectContainer, listContainers } from '../docker/containers';

/**
 * Someone else may have started, stopped or replaced a container during a copy. `expected` is the
 * state that Rewind has left each writer in.
 */
export async function requireUndisturbed(
  { docker }: Context,
  { attachedContainers, mounts }: Plan,
  expected: (writer: AttachedContainer) => ContainerState,
): Promise<void> {
  const all = await listContainers(docker);
  for (const writer of attachedContainers.filter(({ writes }) => writes)) {
    const { container } = writer;
    const now = await inspectContainer(docker, container.id);
    if (!now) throw containerChanged(container.name, 'removed');
    if (now.state !== expected(writer))
      throw containerChanged(container.name, now.state === 'stopped' ? 'stopped' : 'started');
    const mayHaveLooped = container.state !== 'stopped' && now.state === 'stopped';
    if (now.startedAt !== container.startedAt && !mayHaveLooped)
      throw containerChanged(container.name, 'restarted');
  }
  for (const other of all) {
    const isKnown = attachedContainers.some(({ container }) => container.id === other.id);
    if (other.state === 'stopped' || isKnown) continue;
    if ((await mountsUsing(docker, other, mounts)).some(({ writable }) => writable))
      throw containerChanged(other.name, 'started');
  }
}
