// The strategy that works for any container: whole trees are exchanged, and it is restarted.
import type { AttachedContainer } from '../discovery/attached-containers';
import type { Container } from '../docker/containers';
import { start, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import type { Transaction } from '../store/journal';
import { exchangeAll, type Swap } from '../store/swap';
import { mapSettled } from '../util/map-settled';
import { isUp, priorStateOf, restorePriorStates } from './containers';
import { inNetworkOrder, networkOwnerOf } from './network-order';
import { awaitReady, type Outcome } from './readiness';
import { requireSafeStop } from './safe-stop';
import { shutDown } from './shut-down';
import type { ExchangeContext, Strategy } from './strategy';
import { stopWrappedServers } from './wrappers';

const isDatabase = ({ engine }: AttachedContainer): boolean => engine !== generic;

/** A database has exited, and those that share its network were left as they are. */
export class NetworkGone extends Error {
  constructor(
    readonly container: Container,
    readonly outcome: Outcome,
  ) {
    super(`${container.name} has exited`);
  }
}

/**
 * A running container keeps the directory that it started with, so each shuts down cleanly into the
 * tree that it had, before the exchange or after it.
 */
export class Restarting implements Strategy {
  /** A time before which none of the new servers had started. */
  since?: number;
  private readonly up: AttachedContainer[];
  /** Those that get one request to restart, after the exchange. The others are stopped before it. */
  private readonly restarted: AttachedContainer[];

  constructor(
    private readonly exchangeContext: ExchangeContext,
    attachedContainers: AttachedContainer[],
    private readonly swaps: Swap[],
    private readonly limitMs?: number,
  ) {
    this.up = attachedContainers.filter(isUp);
    // Docker completes a restart even if the helper dies. But with several trees or containers,
    // stopping first keeps anyone from seeing a mixture.
    const isAlone = this.up.length === 1 && exchangeContext.transaction.intent.swaps.length === 1;
    this.restarted = this.up.filter(
      ({ container }) => container.autoRemove || (isAlone && container.state !== 'restarting'),
    );
  }

  /** Throws `StopRefused` unless every stop is safe. */
  async prepare(): Promise<void> {
    const { context, transaction } = this.exchangeContext;
    await recordPriorStates(transaction, this.up);
    await mapSettled(this.up, async (attached) => {
      if (attached.container.state === 'paused') await unpause(context.docker, attached.container);
      await requireSafeStop(context.docker, attached);
    });
  }

  async release(): Promise<void> {
    const { context, operation } = this.exchangeContext;
    const stopped = this.up.filter((attached) => !this.restarted.includes(attached));
    if (stopped.length > 0) operation?.enter('stopping');
    await mapSettled(stopped, (attached) => shutDown(context.docker, attached, 'stop', operation));
    await mapSettled(this.restarted, (attached) => stopWrappedServers(context.docker, attached));
  }

  async exchange(): Promise<void> {
    const { store, operation } = this.exchangeContext;
    operation?.enter('exchanging');
    await exchangeAll(store, this.swaps);
  }

  async resume(): Promise<void> {
    const { context, operation } = this.exchangeContext;
    const { docker } = context;
    if (this.up.length === 0) return;
    operation?.enter('restarting');
    this.since = Date.now();
    await this.startNetworkOwners();
    const started: AttachedContainer[] = [];
    for (const group of inNetworkOrder(this.up)) {
      await this.requireNetworks(group, started);
      started.push(...group);
      const restarted = group.filter((attached) => this.restarted.includes(attached));
      const stopped = group.filter((attached) => !restarted.includes(attached));
      await mapSettled(restarted, (attached) => shutDown(docker, attached, 'restart', operation));
      await mapSettled(stopped.filter(isDatabase), (attached) => this.startAgain(attached));
      // Many an application exits when its database is not there yet.
      const applications = stopped.filter((attached) => !isDatabase(attached));
      if (applications.length === 0) continue;
      await mapSettled(started.filter(isDatabase), (attached) => this.awaitReady(attached));
      await mapSettled(applications, (attached) => this.startAgain(attached));
    }
  }

  /** One may have exited on restored data. Without it the others cannot start, or if --rm are removed. */
  private async startNetworkOwners(): Promise<void> {
    const { context, transaction } = this.exchangeContext;
    const containers = this.up.map(({ container }) => container);
    const owners = transaction.intent.containers.filter(
      ({ id }) =>
        containers.some(({ networkOf }) => networkOf === id) &&
        !containers.some((each) => each.id === id),
    );
    await restorePriorStates(
      context.docker,
      owners.map((prior) => ({ ...prior, paused: false })),
    );
  }

  private async requireNetworks(
    group: AttachedContainer[],
    started: AttachedContainer[],
  ): Promise<void> {
    const owners = started.filter((owner) =>
      group.some(({ container }) => networkOwnerOf(container, [owner.container])),
    );
    await mapSettled(owners.filter(isDatabase), async (owner) => {
      const outcome = await this.awaitReady(owner);
      if (outcome.state === 'exited' || outcome.state === 'removed')
        throw new NetworkGone(owner.container, outcome);
    });
  }

  private awaitReady(attached: AttachedContainer): Promise<Outcome> {
    return awaitReady(this.exchangeContext.context.docker, attached, { limitMs: this.limitMs });
  }

  private async startAgain(attached: AttachedContainer): Promise<void> {
    const { context, operation } = this.exchangeContext;
    if (await start(context.docker, attached.container)) return;
    // Started by someone else, perhaps before the exchange.
    if (isDatabase(attached)) await this.awaitReady(attached);
    await requireSafeStop(context.docker, attached);
    await shutDown(context.docker, attached, 'restart', operation);
  }
}

/** Records containers that are about to be stopped, so that a crash cannot leave them down. */
async function recordPriorStates(
  transaction: Transaction,
  attachedContainers: AttachedContainer[],
): Promise<void> {
  const known = transaction.intent.containers;
  const changed = attachedContainers.filter(({ container }) =>
    known.every(({ id, startedAt }) => id !== container.id || startedAt !== container.startedAt),
  );
  if (changed.length === 0) return;
  const recorded = changed.map((attached) => ({
    ...priorStateOf(attached, true),
    paused:
      known.find(({ id }) => id === attached.container.id)?.paused ??
      attached.container.state === 'paused',
  }));
  const others = known.filter(({ id }) => !recorded.some((each) => each.id === id));
  await transaction.amend({ containers: [...others, ...recorded] });
}
