import {
  hasCode,
  type ForkInfo,
  type ForkResult,
  type Params,
  type ResetResult,
  type SnapshotResult,
} from '../../protocol';
import type { CallOptions } from '../call';
import type { ForkAddress, Project } from '../relay/backend';
import { Relay } from '../relay/relay';
import type { Caller, Session, StartMode } from '../session';
import { wantsStandby } from '../standby';
import { maxForks, whyUnreachable } from './request';

export type LeaseRequest = Pick<
  Params<'createFork'>,
  'container' | 'snapshot' | 'name' | 'timeoutSeconds' | 'empty' | 'like'
>;

/** Whether an error means only that the fork is gone. */
export const hasEnded = (error: unknown): boolean =>
  hasCode(error, 'forkNotFound', 'helperDied', 'helperNotRunning');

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

/** A fork that ends with a session, behind a relay on this thread. It starts when it is first needed. */
export class Lease {
  readonly relay: Relay;
  /** The relay's, which outlasts any one fork. */
  port = 0;
  /** With the address that clients should use. Missing until it has started. */
  fork?: ForkInfo;
  /** The depth of each of the fork's marks, oldest first. */
  marks: number[] = [];
  private starting?: Promise<ForkInfo>;
  private isClosed = false;

  private constructor(
    private readonly session: Session,
    private readonly create: (options: CallOptions) => Promise<ForkInfo>,
    project: Project,
  ) {
    this.relay = new Relay(() => this.addressOf(), project);
  }

  static async open(session: Session, project: Project, create: Lease['create']): Promise<Lease> {
    const lease = new Lease(session, create, project);
    lease.port = await lease.relay.listen();
    return lease;
  }

  async start(options: CallOptions = {}): Promise<ForkInfo> {
    await this.running(options);
    return this.fork as ForkInfo;
  }

  /** It gives up the marks from `depth` on. Undefined if no fork has started. */
  async reset({ ifUsed = false, depth = Infinity } = {}): Promise<ResetResult | undefined> {
    if (!this.starting) return undefined;
    const { id, url, port } = await this.start();
    const { length: keep } = (this.marks = this.marks.filter((each) => each < depth));
    const result = await this.relay.across(
      () =>
        this.session.call('resetFork', { fork: id, ifUsed, keep, endSessions: this.relay.isBusy }),
      ({ interrupted }) => interrupted,
    );
    return { ...result, url, port };
  }

  /** Makes what has been written since the last reset part of what resets go back to. */
  async mark(depth: number): Promise<void> {
    if (!this.starting) return;
    const { id } = await this.start();
    const kept = this.marks.filter((each) => each < depth);
    const { marked } = await this.relay.across(
      () => this.session.call('markFork', { fork: id, keep: kept.length }),
      ({ interrupted }) => interrupted,
    );
    if (marked) this.marks = [...kept, depth];
  }

  async snapshot(
    params: Pick<Params<'snapshot'>, 'name' | 'force' | 'branch' | 'failedTest'>,
  ): Promise<SnapshotResult> {
    const request = { ...params, container: (await this.start()).id, standby: wantsStandby() };
    return this.relay.across(
      () => this.session.call('snapshot', request),
      ({ mode }) => mode === 'stop',
    );
  }

  /** Ends the fork. Clients stay connected, and the next that needs one starts another. */
  async discard(): Promise<void> {
    await this.relay.across(() => this.release());
  }

  /** With `dropClients`, nothing is left that could keep this thread running. */
  async close({ dropClients = false } = {}): Promise<void> {
    this.relay.close();
    if (dropClients) this.relay.dropClients();
    await this.relay.across(async () => {
      await this.release();
      this.isClosed = true;
    });
  }

  private async release(): Promise<void> {
    const fork = await this.starting?.catch(() => undefined);
    this.fork = this.starting = undefined;
    this.marks = [];
    this.relay.backend.forget();
    if (fork) await release(this.session, fork);
  }

  /** Gives the fork with its own address. */
  private running(options: CallOptions = {}): Promise<ForkInfo> {
    const start = async (): Promise<ForkInfo> => {
      if (this.isClosed) throw Object.assign(new Error('it has ended'), { code: 'ECONNREFUSED' });
      const fork = await this.create(options);
      const problem = await whyUnreachable(fork);
      if (problem) {
        await release(this.session, fork);
        throw problem;
      }
      const url = new URL(fork.url);
      url.port = String(this.port);
      // The relay begins TLS by itself, where the server demands it.
      if (fork.engine === 'postgres') url.search = 'sslmode=disable';
      this.fork = { ...fork, port: this.port, url: url.href };
      return fork;
    };
    return (this.starting ??= start().catch((error: unknown) => {
      this.starting = undefined;
      throw error;
    }));
  }

  private async addressOf(): Promise<ForkAddress> {
    const { id, engine, host, port, url } = await this.running();
    return {
      ...{ engine, host, port, tls: url.endsWith('sslmode=require') },
      secrets: (user) =>
        this.session.call('forkSecrets', { fork: id, user }, { startMode: 'never' }),
    };
  }
}

/** For `Lease.open`. */
export const createLeased = (
  session: Session,
  request: LeaseRequest,
  options: CallOptions,
): Promise<ForkResult> =>
  session.call('createFork', { ...request, leased: true, maxForks: maxForks() }, options);
