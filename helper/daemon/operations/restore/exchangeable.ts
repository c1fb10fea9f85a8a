import { RewindError } from '../../../protocol';
import type { Scope } from '../../context/scope';
import type { AttachedContainer } from '../../discovery/attached-containers';
import type { DataMount } from '../../discovery/data-mounts';
import { isAnonymous, type Container } from '../../docker/containers';
import { openTreesFolder, removeRootIfEmpty } from '../../store/tree-set';

// These need no probe, which takes free space and leaves two folders if the helper dies during it.
const ALWAYS_EXCHANGE = ['ext4', 'xfs', 'btrfs'];

/** Finds out, before any container is touched, whether an exchange would work. */
export async function requireExchangeable(
  { context, store }: Scope,
  mounts: DataMount[],
): Promise<void> {
  for (const { stagingRoot, filesystem, hostPath } of mounts) {
    if (ALWAYS_EXCHANGE.includes(filesystem.type)) continue;
    using trees = await openTreesFolder(store, stagingRoot, true);
    const can = await context.capabilities.canExchange(trees, filesystem);
    await removeRootIfEmpty(stagingRoot);
    if (can) continue;
    throw new RewindError(
      'unsupportedSetup',
      `${hostPath} is on ${filesystem.type}, which cannot exchange two directories in one step.`,
      'Keep the data in a named volume, on ext4, XFS or Btrfs.',
    );
  }
}

/** The --rm containers among these that mount a volume. */
export const autoRemovedOn = (
  volume: string | undefined,
  all: { container: Container }[],
): Container[] =>
  all
    .map(({ container }) => container)
    .filter(
      ({ autoRemove, mounts }) => autoRemove && mounts.some((each) => each.volume === volume),
    );

/** Refuses if a restart could lose a --rm container's data. Even a reload's rollback restarts. */
export function requireRestartable(mounts: DataMount[], up: AttachedContainer[]): void {
  for (const { stagingRoot, snapshotRoot, bindBacked, volume } of mounts) {
    const unstoppable = autoRemovedOn(volume, up);
    if (stagingRoot !== snapshotRoot && isAnonymous(volume) && unstoppable.length > 0) {
      throw new RewindError(
        'wouldLoseData',
        'Docker’s volumes are a mount of their own here, so the replaced data would wait inside an anonymous volume, which goes with a --rm container if that fails to start.',
        'Give the container a named volume, or run it without --rm.',
      );
    }
    if (bindBacked && unstoppable.length > 1) {
      throw new RewindError(
        'unsupportedSetup',
        `Several --rm containers use the o=bind volume ${volume ?? ''}, and Docker would keep the old data mounted.`,
        'Stop all but one of them first.',
      );
    }
  }
}
