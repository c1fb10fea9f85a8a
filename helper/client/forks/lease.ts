import {
  RewindError,
  type ForkInfo,
  type ForkResult,
  type Params,
  type ResetResult,
  type SnapshotResult,
} from '../../protocol';
import type { CallOptions } from '../call';
import type { Relay } from '../relay/relay';
import type { Caller, Session, StartMode } from '../session';
import { wantsStandby } from '../standby';
import { maxForks, whyUnreachable } from './request';

export type LeaseRequest = Pick<
  Params<'createFork'>,
  'container' | 'snapshot' | 'name' | 'spare' | 'timeoutSeconds'
>;

/** Whether an error means only that the fork is gone. */
export const hasEnded = (error: unknown): boolean =>
  error instanceof RewindError &&
  ['forkNotFound', 'helperDied', 'helperNotRunning'].includes(error.code);

/** Gives a fork up. A helper that has gone took it along, and none is started for this. */
export async function release(session: Session, { id }: ForkInfo): Promise<void> {
  if (!session.isOpen) return;
  await session.call('deleteFork', { fork: id }, { startMode: 'never' }).catch((error: unknown) => {
    if (!hasEnded(error)) throw error;
  });
}

export async function isRunning(
  helper: Caller,
  { id }: ForkInfo,
  startMode: StartMode,
): Promise<boolean> {
  const forks = await helper.call('listForks', {}, { startMode });
  return forks.some((each) => each.id === id);
}

export async function requireReachable(session: Session, fork: ForkInfo): Promise<void> {
  const problem = await whyUnreachable(fork);
  if (!problem) return;
  await release(session, fork);
  throw problem;
}

/** A fork that ends with a session. That of a Postgres is reached through a relay on this thread. */
export class Lease {
  private constructor(
    private readonly session: Session,
    /** With the address that clients should use. */
    readonly fork: ForkResult,
    private readonly relay?: Relay,
  ) {}

  static async take(session: Session, request: LeaseRequest, options: CallOptions): Promise<Lease> {
    const fork = await session.call(
      'createFork',
      { ...request, leased: true, maxForks: maxForks() },
      options,
    );
    await requireReachable(session, fork);
    if (fork.engine !== 'postgres') return new Lease(session, fork);
    const { Relay } = await import('../relay/relay');
    const url = new URL(fork.url);
    const relay = new Relay({ ...fork, tls: url.searchParams.has('sslmode') });
    const port = await relay.listen();
    [url.port, url.search] = [String(port), ''];
    return new Lease(session, { ...fork, port, url: url.href }, relay);
  }

  async reset(ifUsed?: boolean): Promise<ResetResult> {
    const { id, url, port } = this.fork;
    const result = await this.session.call('resetFork', { fork: id, ifUsed });
    if (result.strategy !== 'none') await this.relay?.dropServers();
    await this.relay?.settled();
    return { ...result, url, port };
  }

  snapshot(
    params: Pick<Params<'snapshot'>, 'name' | 'force' | 'branch' | 'failedTest'>,
  ): Promise<SnapshotResult> {
    return this.session.call('snapshot', {
      ...params,
      container: this.fork.id,
      standby: wantsStandby(),
    });
  }

  /** With `dropClients`, nothing is left that could keep this thread running. */
  async close({ dropClients = false } = {}): Promise<void> {
    this.relay?.close();
    if (dropClients) this.relay?.dropClients();
    await release(this.session, this.fork);
    await this.relay?.dropServers();
  }
}
