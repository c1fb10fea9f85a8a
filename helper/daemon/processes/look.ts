import type { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { cgroupOf, lookDirectly, mayLookDirectly } from './direct';
import type { ContainerProcesses } from './inside';
import { lookThroughDocker } from './through-docker';

/** These runtimes keep a container's processes behind a kernel of their own. */
const SANDBOXES = /runsc|gvisor|kata|krun|firecracker/;

/** Not a field: a fork's `Container` begins as a copy of its parent's, and must not inherit this. */
const cgroups = new WeakMap<Container, string>();

/**
 * What runs in a container now, whatever state it was in when it was inspected. `stopped` if
 * nothing does, and `hidden` if that cannot be found out.
 */
export async function inspectProcesses(
  docker: Docker,
  container: Container,
): Promise<ContainerProcesses | 'stopped' | 'hidden'> {
  const directly = async (source: Container): Promise<ContainerProcesses | undefined> => {
    if (!mayLookDirectly() || SANDBOXES.test(container.runtime)) return undefined;
    const cgroup = cgroups.get(container) ?? (await cgroupOf(source));
    if (cgroup === undefined) return undefined;
    cgroups.set(container, cgroup);
    return lookDirectly(cgroup);
  };
  const inside = await directly(container);
  if (inside) return inside.first ? inside : 'stopped';

  const isDown = (now?: Container): boolean => now?.state !== 'running' && now?.state !== 'paused';
  const now = await inspectContainer(docker, container.id);
  if (!now || isDown(now)) return 'stopped';
  const found =
    (now.pid === container.pid ? undefined : await directly(now)) ??
    (await lookThroughDocker(docker, now));
  if (found) return found.first ? found : 'stopped';
  return isDown(await inspectContainer(docker, container.id)) ? 'stopped' : 'hidden';
}
