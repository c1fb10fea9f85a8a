import { ownerOf, projectOf } from '../discovery/owner';
import { listContainers } from '../docker/containers';
import type { VerbHandler } from './context';

export const networkPeers: VerbHandler<'networkPeers'> = async ({ docker }, { id }) => {
  const running = (await listContainers(docker)).filter(({ state }) => state === 'running');
  const name = running.find((each) => each.id === id)?.name;
  return running
    .filter((each) => each.id === id || (each.networkOf && [id, name].includes(each.networkOf)))
    .map((peer) => ({
      id: peer.id,
      project: projectOf(peer),
      folder: ownerOf(peer).folder,
      mounts: peer.mounts.map(({ source, destination }) => ({ source, destination })),
    }));
};
