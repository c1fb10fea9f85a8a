import type { Params, Peer } from '../../protocol';
import type { Context } from '../context/context';
import { ownerOf, projectOf } from '../discovery/owner';
import { listContainers } from '../docker/containers';

export async function networkPeers(
  { docker }: Context,
  { id }: Params<'networkPeers'>,
): Promise<Peer[]> {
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
}
