import { isAnonymous } from '../../docker/containers';
import { RewindError } from '../../../protocol';
import { openDepot } from '../../store/tree-set';
import type { Store } from '../../store/store';
import type { Context } from '../../context/context';
import type { DataMount } from '../../discovery/data-mounts';
import type { User } from '../../discovery/attached-containers';
import { isUp } from '../../lifecycle/containers';

// The probe needs free space, and leaves two folders behind if the helper dies in it.
const ALWAYS_EXCHANGE = ['ext4', 'xfs', 'btrfs'];

/** Finds out, before any container is touched, whether an exchange would work and take effect. */
export async function requireExchangeable(
  context: Context,
  store: Store,
  mounts: DataMount[],
  users: User[],
): Promise<void> {
  const fleeting = users.find((user) => isUp(user) && user.container.autoRemove);
  // Its clean-up of the stopped container races with the start that follows.
  if (fleeting && (await context.docker.info()).isPodman) {
    throw new RewindError(
      'wouldLoseData',
      `${fleeting.container.name} was run with --rm, and Podman can delete such a container when it restarts it.`,
      'Run it without --rm, under the same name, and restore then: its snapshots stay.',
    );
  }
  for (const { stage, depot: home, filesystem, hostPath, rebound, volume } of mounts) {
    using depot = await openDepot(store, stage, true);
    const isKnown = ALWAYS_EXCHANGE.includes(filesystem.type);
    if (!isKnown && !(await context.abilities.canExchange(depot, filesystem))) {
      throw new RewindError(
        'unsupportedSetup',
        `${hostPath} is on ${filesystem.type}, which cannot exchange two directories in one step.`,
        'Keep the data in a named volume, on ext4, XFS or Btrfs.',
      );
    }
    const unstoppable = users.filter(
      (user) =>
        isUp(user) &&
        user.container.autoRemove &&
        user.container.mounts.some((each) => each.volume === volume),
    );
    if (stage !== home && isAnonymous(volume) && unstoppable.length > 0) {
      throw new RewindError(
        'wouldLoseData',
        'Docker’s volumes are a mount of their own here, so the replaced data would wait inside an anonymous volume, which goes with a --rm container if that fails to start.',
        'Give the container a named volume, or run it without --rm.',
      );
    }
    if (rebound && unstoppable.length > 1) {
      throw new RewindError(
        'unsupportedSetup',
        `Several --rm containers use the o=bind volume ${volume ?? ''}, and Docker would keep the old data mounted.`,
        'Stop all but one of them first.',
      );
    }
  }
}
