// Asking for a fork, and making sure that this process can reach it.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { HIGHEST_MAX_FORKS, RewindError, type ForkInfo } from '../../protocol';
import { findEndpoint } from '../launch/endpoint';
import { latestChoice } from '../launch/open';

/** A virtual machine may take a moment to forward a new port. */
const FORWARDING_LIMIT_MS = 10_000;
const RETRY_MS = 100;

export function maxForks(): number | undefined {
  const text = process.env.REWIND_MAX_FORKS;
  if (!text) return undefined;
  if (/^[1-9]\d*$/.test(text) && Number(text) <= HIGHEST_MAX_FORKS) return Number(text);
  throw new RewindError(
    'invalidRequest',
    `REWIND_MAX_FORKS is "${text}".`,
    `Set it to a number from 1 to ${HIGHEST_MAX_FORKS}.`,
  );
}

/** Docker's machine, if that is another one. A tunnel's near end looks like this one. */
export function remoteHost(dockerHost: string): string | undefined {
  const host = /^(?:tcp|ssh|https?):\/\/(?:[^@/]*@)?(\[[^\]]*\]|[^:/]*)/.exec(dockerHost)?.[1];
  return host && !/^(localhost|127(\.\d+){3}|\[::1\])$/i.test(host) ? host : undefined;
}

/** Undefined if this process can connect to the fork's address. */
export async function whyUnreachable({ host, port }: ForkInfo): Promise<RewindError | undefined> {
  // A helper under sudo listens on this very loopback.
  if (latestChoice()?.launcher !== 'container') return undefined;
  const remote = remoteHost(findEndpoint(process.env).host);
  const unreachable = (message: string): RewindError =>
    new RewindError(
      'unsupportedSetup',
      message,
      `Run this on Docker’s machine, or in one of its containers. A fork from "db-rewind fork create" can also be reached through "ssh -L ${port}:${host}:${port} ${remote ?? '<that machine>'}".`,
    );
  // Whatever answered at that port here would be something else.
  if (remote)
    return unreachable(`The fork listens on the loopback of ${remote}, which is not this machine.`);
  for (const end = performance.now() + FORWARDING_LIMIT_MS; performance.now() < end;) {
    const socket = connect(port, host);
    const isOpen = await once(socket, 'connect').then(Boolean, () => false);
    socket.destroy();
    if (isOpen) return undefined;
    await sleep(RETRY_MS);
  }
  return unreachable(
    `Docker has published the fork at ${host}:${port} of its own machine, and nothing answers there from here.`,
  );
}
