import { docker, startDaemon } from './daemon.mjs';
import { makeFilesystem } from './filesystem.mjs';
import { lendImages } from './images.mjs';
import { rewind } from './product.mjs';
import { attempt } from '../../scripts/shell.mjs';

/** A private Docker engine with the lab's images, on a filesystem of its own. One at a time. */
export async function startEngine({ type = 'xfs', size, mountOptions, beforeStart, args } = {}) {
  const filesystem = await makeFilesystem(type, { size, mountOptions });
  const dataRoot = `${filesystem.path}/docker`;
  await lendImages(dataRoot);
  await beforeStart?.(dataRoot);
  const engine = {
    filesystem,
    dataRoot,
    store: `${dataRoot}/rewind`,
    daemon: await startDaemon(dataRoot, args),
    async startDaemon() {
      engine.daemon = await startDaemon(dataRoot, args);
    },
    async removeContainers() {
      const ids = (await docker('ps', '-aq')).split('\n').filter(Boolean);
      // One that is already removing itself makes this fail, harmlessly.
      if (ids.length > 0) await attempt('docker', ['rm', '-fv', ...ids]);
    },
    async stop() {
      await rewind(['helper', 'stop']);
      await engine.removeContainers();
      await engine.daemon.stop();
      await filesystem.destroy();
    },
  };
  return engine;
}
