import { docker, startDaemon } from './daemon.mjs';
import { removeContainers } from './docker-api.mjs';
import { makeFilesystem } from './filesystem.mjs';
import { lendImages, portableArchive } from './images.mjs';
import { rewind } from './product.mjs';

/**
 * A private dockerd with the lab's images, on a filesystem of its own. One at a time. Options
 * besides these go to startDaemon(). With `imageStore: 'containerd'` it has only PORTABLE_IMAGES.
 */
export async function startDockerHost({
  type = 'xfs',
  size,
  mountOptions,
  beforeStart,
  ...options
} = {}) {
  const filesystem = await makeFilesystem(type, { size, mountOptions });
  const dataRoot = `${filesystem.path}/docker`;
  const canBorrow = options.imageStore !== 'containerd';
  if (canBorrow) await lendImages(dataRoot);
  await beforeStart?.(dataRoot);
  const dockerHost = {
    filesystem,
    dataRoot,
    store: `${dataRoot}/rewind`,
    daemon: await startDaemon(dataRoot, options),
    async startDaemon() {
      dockerHost.daemon = await startDaemon(dataRoot, options);
    },
    async stop() {
      await rewind(['helper', 'stop']);
      await removeContainers();
      await dockerHost.daemon.stop();
      await filesystem.destroy();
    },
  };
  if (!canBorrow) await docker('load', '--quiet', '--input', portableArchive());
  return dockerHost;
}
