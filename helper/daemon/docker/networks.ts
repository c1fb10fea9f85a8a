import type { Docker } from './client';
import { inspectRaw } from './containers';

export interface Networking {
  isOnHostNetwork: boolean;
  /** The host's ports for each TCP port. For a stopped container, the ports that it will get. */
  published: Map<number, number[]>;
  /** By the name of each network: what the container is called there, and its IP addresses. */
  networks: Map<string, { names: string[]; addresses: string[]; gateway: string }>;
}

type Bindings = Record<string, { HostPort: string }[] | null>;

export async function readNetworking(docker: Docker, id: string): Promise<Networking> {
  const { Name, Config, HostConfig, NetworkSettings } = await inspectRaw(docker, id);
  const bindings: Bindings = {
    ...(HostConfig.PortBindings as Bindings),
    ...NetworkSettings.Ports,
  };
  const published = Object.entries(bindings)
    .filter(([port]) => port.endsWith('/tcp'))
    .map(([port, each]): [number, number[]] => [
      parseInt(port),
      (each ?? []).map(({ HostPort }) => Number(HostPort)).filter(Boolean),
    ]);
  const networks = Object.entries({ ...NetworkSettings.Networks }).map(([network, each]) => {
    const own = [Name.slice(1), Config.Hostname, ...((each.Aliases as string[] | null) ?? [])];
    const names = own.flatMap((name) => [name, `${name}.${network}`]);
    const addresses = [each.IPAddress, each.GlobalIPv6Address].filter(Boolean);
    return [network, { names, addresses, gateway: each.Gateway }] as const;
  });
  return {
    isOnHostNetwork: HostConfig.NetworkMode === 'host',
    published: new Map(published),
    networks: new Map(networks),
  };
}
