// The `restart` method, for the members of one group that get it.
import { Context } from '../context/context';
import { Operation } from '../context/operation';
import { start } from '../docker/control';
import type { Undo } from '../engines/engine';
import { mapSettled } from '../util/map-settled';
import type { Purpose } from './choose';
import type { Member } from './member';
import { inNetworkOrder, networkOwnerOf } from './network-order';
import { awaitReady, type ReadyOutcome } from './readiness';
import { requireSafeStop } from './safe-stop';
import { notAnswering } from './serving';
import { shutDown, stopSafely } from './shut-down';
import { checkRestarts, rejoinNetworks, reportPorts, type Dependant } from './side-effects';
import { stopWrappedServers } from './wrappers';

export interface RestartOptions {
  /** How long a server may take to answer. */
  limitMs?: number;
  /** The work is one atomic exchange. */
  isOneExchange?: boolean;
  /** What `checkRestarts` gave, if the caller has run that on these members. */
  dependants?: Dependant[];
}

/**
 * A running container keeps the directory that it started with. So it shuts down cleanly into the
 * old tree, whether that happens before an exchange or after it.
 */
export class Restarts {
  /** A time before which none of the servers had started again. */
  startedAt = Date.now();
  private dependants: Dependant[];
  private checked?: number;
  private readonly prepared = new Set<Member>();
  private readonly undos: Undo[] = [];

  constructor(
    private readonly context: Context,
    private readonly operation: Operation,
    private readonly purpose: Purpose,
    private readonly options: RestartOptions,
  ) {
    this.dependants = options.dependants ?? [];
  }

  /** Refuses restarts that would harm other containers. Recovery has to go ahead in any case. */
  async check(all: Member[], caller?: string): Promise<void> {
    const count = (): number => all.filter(({ method }) => method === 'restart').length;
    this.checked ??= this.options.dependants ? count() : 0;
    if (this.purpose === 'recover' || this.checked === count()) return;
    this.dependants = await checkRestarts(this.context, all, this.purpose, caller);
    this.checked = count();
  }

  /** Throws `StopRefused` unless every stop is safe. */
  async prepare(members: Member[]): Promise<void> {
    const { docker } = this.context;
    await mapSettled(members, async (member) => {
      if (this.prepared.has(member)) return;
      this.prepared.add(member);
      await member.thaw(docker);
      await requireSafeStop(docker, member.database, this.undos);
    });
  }

  async undoPreparations(): Promise<void> {
    await Promise.allSettled(this.undos.splice(0).map((undo) => undo()));
  }

  async stop(members: Member[], instead?: () => Promise<void>): Promise<void> {
    const { context, operation, options } = this;
    // Docker completes a restart even if the helper dies, so one request after the exchange is
    // safest. With several trees or containers, stopping first keeps anyone from seeing a mixture.
    const isAlone = members.length === 1 && options.isOneExchange === true;
    const late = members.filter(
      ({ container }) => container.autoRemove || (isAlone && container.state !== 'restarting'),
    );
    const now = members.filter((member) => !late.includes(member) && !member.isStopped);
    if (now.length > 0) operation.enter('stopping');
    await mapSettled(now, async (member) => {
      await (instead?.() ?? shutDown(context.docker, member.database, 'stop', operation));
      member.isStopped = true;
    });
    await mapSettled(late, ({ database }) => stopWrappedServers(context.docker, database));
  }

  async start(members: Member[], instead?: () => Promise<void>): Promise<void> {
    this.startedAt = Date.now();
    const databases: Member[] = [];
    for (const wave of inNetworkOrder(members)) {
      if (!(await this.areNetworksUp(wave, databases))) return;
      databases.push(...wave.filter(({ isDatabase }) => isDatabase));
      // Many an application exits when its database is not there yet.
      const applications = wave.filter(({ isStopped, isDatabase }) => isStopped && !isDatabase);
      const first = wave.filter((member) => !applications.includes(member));
      await mapSettled(first, (member) => this.startOne(member, instead));
      if (applications.length === 0) continue;
      await mapSettled(databases, (member) => this.awaitReady(member));
      await mapSettled(applications, (member) => this.startOne(member, instead));
    }
  }

  /** Called once the databases answer. */
  async mendSideEffects(members: Member[]): Promise<void> {
    await rejoinNetworks(this.context, this.operation, this.dependants);
    await reportPorts(this.context.docker, this.operation, members);
  }

  private async startOne(member: Member, instead?: () => Promise<void>): Promise<void> {
    const { context, operation } = this;
    const { database, container, isStopped } = member;
    member.isStopped = false;
    if (instead) await instead();
    else if (!isStopped) await shutDown(context.docker, database, 'restart', operation);
    else if (!(await start(context.docker, container))) {
      // Someone else has started it, perhaps before the exchange.
      if (member.isDatabase) await this.awaitReady(member);
      await stopSafely(context.docker, database, 'restart', operation);
    }
    member.leftAloneSince = Date.now();
  }

  /** A container cannot start once the database whose network it shares has exited on new data. */
  private async areNetworksUp(wave: Member[], databases: Member[]): Promise<boolean> {
    const owners = databases.filter((owner) =>
      wave.some(({ container }) => networkOwnerOf(container, [owner.container])),
    );
    const areUp = await mapSettled(this.purpose === 'copy' ? [] : owners, async (owner) => {
      const outcome = await this.awaitReady(owner);
      if (outcome.state !== 'exited' && outcome.state !== 'removed') return true;
      // Recovery has put the trees where they belong, and must end even so.
      if (this.purpose === 'recover') return false;
      throw await notAnswering(this.context.docker, owner.container, outcome, this.startedAt);
    });
    return areUp.every(Boolean);
  }

  private awaitReady({ database }: Member): Promise<ReadyOutcome> {
    return awaitReady(this.context, database, this.options);
  }
}
