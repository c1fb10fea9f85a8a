// Where a fork listens: on the loopback that its client has.
import { once } from 'node:events';
import type { ListenOptions, Server } from 'node:net';
import { RewindError } from '../../protocol';
import type { Context } from '../context/context';
import {
  inspectContainer,
  listContainers,
  removeInternal,
  type Container,
} from '../docker/containers';
import { start } from '../docker/control';
import { awaitEnd, createGateway, GATEWAY_PORT, type Identity } from '../docker/fork-containers';
import { inspectProcesses } from '../processes/look';
import { errnoOf } from '../store/directory';
import { outOfReach } from './server';

export const LOOPBACK = '127.0.0.1';

export interface Address {
  port: number;
  /** Resolves if the address stops working by itself. */
  lost?: Promise<void>;
  release?(): Promise<void>;
}

export interface AddressRequest {
  port?: number;
  /** The container that the client runs in, if any. */
  caller?: string;
}

export async function listen(
  context: Context,
  server: Server,
  identity: Identity,
  { port, caller }: AddressRequest,
): Promise<Address> {
  const { docker } = context;
  const on = async (where: ListenOptions | { fd: number }): Promise<number> => {
    await once(server.listen(where), 'listening');
    return (server.address() as { port: number }).port;
  };
  const within = async (
    container: Container | undefined,
    address: string,
    wanted: number,
  ): Promise<number> => {
    const inside = container && (await inspectProcesses(docker, container));
    const { first, control } = (typeof inside === 'object' && inside) || {};
    if (!first || !control) throw outOfReach();
    return on({ fd: await control.listen(first, address, wanted) });
  };

  try {
    if (caller !== undefined) {
      const isKnown = (await listContainers(docker)).some(({ id }) => id === caller);
      if (!isKnown)
        throw new RewindError(
          'containerNotFound',
          'The client’s own container is gone.',
          'Try again.',
        );
      return { port: await within(await inspectContainer(docker, caller), LOOPBACK, port ?? 0) };
    }
    if (!context.isContained) return { port: await on({ host: LOOPBACK, port: port ?? 0 }) };

    // Only Docker can bring a port from its virtual machine, or its user namespace, to the client.
    const id = await createGateway(docker, identity, port);
    const release = (): Promise<void> => removeInternal(docker, id);
    try {
      await start(docker, { id, name: `the fork ${identity.fork}` });
      const gateway = await inspectContainer(docker, id);
      await within(gateway, '0.0.0.0', GATEWAY_PORT);
      const [published] = gateway?.ports[`${GATEWAY_PORT}/tcp`] ?? [];
      if (!published)
        throw new RewindError(
          'unsupportedSetup',
          'Docker did not publish the fork’s port.',
          'A fork needs Docker’s default bridge network.',
        );
      return { port: published, lost: awaitEnd(docker, id), release };
    } catch (error) {
      await release().catch(() => undefined);
      throw error;
    }
  } catch (error) {
    const isTaken =
      errnoOf(error) === 'EADDRINUSE' ||
      /already (in use|allocated)/.test((error as Error).message);
    if (!isTaken || port === undefined) throw error;
    throw new RewindError(
      'busy',
      `Port ${port} is in use.`,
      'Choose another, or leave it to Rewind.',
    );
  }
}
