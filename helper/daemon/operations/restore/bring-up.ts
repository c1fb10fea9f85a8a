// From the old data to databases that answer on the new, or else back again.
import { RewindError, type RestoreResult } from '../../../protocol';
import { findAttached, type AttachedContainer } from '../../discovery/attached-containers';
import { listContainers, type ContainerSummary } from '../../docker/containers';
import { generic } from '../../engines/generic';
import { awaitReady } from '../../lifecycle/readiness';
import { CannotReload, Reloading } from '../../lifecycle/reload';
import type { Reload } from '../../lifecycle/reloadable';
import { NetworkGone, Restarting } from '../../lifecycle/restart';
import { giveUpReloading } from '../../lifecycle/resume-suspended';
import { hasExchanged, rollBack } from '../../lifecycle/rollback';
import { rejoinNetworks, reportPorts } from '../../lifecycle/side-effects';
import { exchangeBy, type ExchangeContext } from '../../lifecycle/strategy';
import { mapSettled } from '../../util/map-settled';
import { withoutReloads, type Approach, type ApproachRequest, type Restart } from './approach';
import { notAnswering } from './failure';
import type { Replacement } from './replacement';
import { seal } from './seal';
import { awaitServing } from './serving';

export interface BringUpRequest extends ApproachRequest {
  choices: Replacement[];
  readyLimitMs?: number;
}

export interface BroughtUp {
  /** As it turned out. */
  approach: Approach;
  readiness: RestoreResult['readiness'];
}

export class BringUp {
  private readiness: RestoreResult['readiness'];
  /** The ids of the containers that have answered on the new data. */
  private readonly answered = new Set<string>();
  private since = Date.now();

  constructor(
    private readonly exchange: Required<ExchangeContext>,
    private readonly request: BringUpRequest,
    private approach: Approach,
  ) {}

  /**
   * `journalled` must be done before the first exchange. Where a database does not come up, it rolls
   * back and throws.
   */
  async run(journalled: Promise<void>): Promise<BroughtUp> {
    const { context, operation } = this.exchange;
    const began = Date.now();
    try {
      const reloading = await this.exchangeData(journalled);
      operation.enter('answering');
      const isUndisturbed = this.approach.restarts.length === 0;
      // Whoever starts after an exchange in place has the new data, so there is no need to wait.
      const [listed] = await this.sealing([
        isUndisturbed ? listContainers(context.docker) : undefined,
        this.awaitAll(reloading),
      ]);
      const newcomers = await this.findNewcomers(listed, began);
      if (newcomers.length > 0) {
        await this.restartAgain(newcomers);
        await seal(this.exchange, this.request.choices);
      }
    } catch (error) {
      throw await this.takeBack(error);
    }
    await rejoinNetworks(context, this.approach.dependants, operation);
    await this.reportPorts();
    return { approach: this.approach, readiness: this.readiness };
  }

  private get restarted(): AttachedContainer[] {
    return this.approach.restarts.map(({ attached }) => attached);
  }

  private async exchangeData(journalled: Promise<void>): Promise<Reloading> {
    const { exchange, request } = this;
    const reloading = new Reloading(exchange, this.approach.reloads);
    const whole = exchange.transaction.intent.swaps.filter(({ inPlace }) => !inPlace);
    const restarting = new Restarting(exchange, this.restarted, whole, request.readyLimitMs);
    // A halt that turns out to be needless costs little, and a stop does not.
    if (this.restarted.length > 0) await journalled;
    try {
      await exchangeBy([reloading, restarting], journalled);
    } catch (error) {
      if (error instanceof NetworkGone) {
        const { container, outcome } = error;
        throw await notAnswering(
          exchange.context.docker,
          container,
          outcome,
          restarting.since ?? this.since,
        );
      }
      if (!(error instanceof CannotReload)) throw error;
      const failed = { attached: error.reload.attached, reason: error.objection };
      await mapSettled(this.approach.reloads, ({ attached }) =>
        awaitReady(exchange.context.docker, attached, { limitMs: request.readyLimitMs }),
      );
      this.approach = await withoutReloads(exchange.context, request, this.approach, failed);
      await giveUpReloading(exchange);
      return this.exchangeData(journalled);
    }
    this.since = restarting.since ?? this.since;
    return reloading;
  }

  /** Nothing writes to the old trees any more, so they are synced while the databases start. */
  private async sealing<T extends unknown[]>(
    work: [...T],
  ): Promise<{ [K in keyof T]: Awaited<T[K]> }> {
    const sealed = seal(this.exchange, this.request.choices);
    await Promise.allSettled([...work, sealed]);
    return (await Promise.all([Promise.all(work), sealed]))[0];
  }

  private async awaitAll(reloading: Reloading): Promise<void> {
    const [unconfirmed = []] = await mapSettled(
      [
        mapSettled(this.approach.reloads, (reload) => this.awaitReloaded(reloading, reload)),
        this.awaitRestarted(this.restarted).then(() => []),
      ],
      (work) => work,
    );
    for (const failed of unconfirmed.flat()) await this.restartAfterAll(failed);
  }

  /** Gives it back, with the reason, if it does not run as it would after a restart. */
  private async awaitReloaded(reloading: Reloading, reload: Reload): Promise<Required<Restart>[]> {
    const { attached, database, incoming } = reload;
    await reloading.likelyStarted(reload);
    if ((await attached.engine.health.readiness(database)).state === 'ready')
      this.record(attached, true);
    else await this.awaitRestarted([attached]);
    const reason = await database.reloader.confirm(database, database.live, incoming);
    return reason ? [{ attached, reason }] : [];
  }

  private async restartAfterAll(failed: Required<Restart>): Promise<void> {
    const { context } = this.exchange;
    const { reloads, restarts, dependants } = this.approach;
    const isIt = ({ attached }: Reload): boolean => attached === failed.attached;
    const alone = { reloads: reloads.filter(isIt), restarts: [], dependants: [] };
    const added = await withoutReloads(context, this.request, alone, failed).catch(
      (error: unknown) => {
        if (!(error instanceof RewindError) || error.code === 'dockerUnavailable') throw error;
      },
    );
    if (!added) {
      const warning = `${failed.attached.container.name} has the restored data, but needs a restart that Rewind cannot do from here, because ${failed.reason}.`;
      this.exchange.operation.warn(warning);
      return;
    }
    this.approach = {
      reloads: reloads.filter((reload) => !isIt(reload)),
      restarts: [...restarts, failed],
      dependants: [...dependants, ...added.dependants],
    };
    await giveUpReloading(this.exchange);
    await this.restartAgain([failed.attached]);
  }

  private async restartAgain(containers: AttachedContainer[]): Promise<void> {
    const restarting = new Restarting(this.exchange, containers, [], this.request.readyLimitMs);
    await exchangeBy([restarting]);
    this.since = restarting.since ?? this.since;
    this.exchange.operation.enter('answering');
    await this.awaitRestarted(containers);
  }

  private async awaitRestarted(containers: AttachedContainer[]): Promise<void> {
    const { exchange, since, request } = this;
    await mapSettled(
      containers.filter((attached) => attached.engine !== generic || this.isTarget(attached)),
      async (attached) =>
        this.record(attached, await awaitServing(exchange, attached, since, request.readyLimitMs)),
    );
  }

  private record({ container }: AttachedContainer, isChecked: boolean): void {
    this.readiness = isChecked && this.readiness !== 'unchecked' ? 'answered' : 'unchecked';
    this.answered.add(container.id);
  }

  private isTarget({ container }: AttachedContainer): boolean {
    return this.request.choices.some(({ target }) => target.database.container.id === container.id);
  }

  /** Containers that someone started meanwhile, and that may have got hold of the old trees. */
  private async findNewcomers(
    listed: ContainerSummary[] | undefined,
    since: number,
  ): Promise<AttachedContainer[]> {
    const { context, transaction, operation } = this.exchange;
    const isAsPlanned = this.approach.restarts.length === 0;
    const all = (isAsPlanned ? listed : undefined) ?? (await listContainers(context.docker));
    for (const { container } of this.restarted.filter((each) => this.isTarget(each))) {
      const state = all.find(({ id }) => id === container.id)?.state;
      if (state !== 'running')
        throw await notAnswering(
          context.docker,
          container,
          { state: state ? 'exited' : 'removed' },
          since,
        );
    }
    const { containers, swaps } = transaction.intent;
    const isKnown = ({ id }: ContainerSummary): boolean =>
      containers.some((each) => each.id === id);
    for (const { name } of all.filter((each) => each.state === 'stopped' && isKnown(each)))
      operation.warn(`${name} shares this data, and has exited since it was restarted.`);
    const others = all.filter((each) => each.state !== 'stopped' && !isKnown(each));
    return findAttached(context, others, swaps);
  }

  private reportPorts(containers = this.restarted): Promise<string[]> {
    const { context, operation } = this.exchange;
    return reportPorts(
      context.docker,
      containers.map(({ container }) => container),
      operation,
    );
  }

  /** Gives the error to report. */
  private async takeBack(error: unknown): Promise<unknown> {
    const { exchange, request, approach } = this;
    if (error instanceof RewindError && error.code === 'dockerUnavailable') return error;
    if (!(await hasExchanged(exchange))) return error;
    exchange.operation.enter('rollingBack');
    // A server that runs may have taken writes, whatever the probe made of it.
    const all = await listContainers(exchange.context.docker);
    const mayHaveWritten = request.choices.filter(({ target }) => {
      const { id } = target.database.container;
      return (
        this.answered.has(id) || all.some((each) => each.id === id && each.state === 'running')
      );
    });
    const obstacle = await rollBack(
      exchange,
      mayHaveWritten.map(({ target }) => target.owner),
    );
    if (!(error instanceof RewindError)) return error;
    const outcome = obstacle
      ? `The previous data is kept as an undo point, since ${obstacle}.`
      : 'The previous data is back in place.';
    const everyOne = [...approach.reloads, ...approach.restarts].map(({ attached }) => attached);
    const message = [error.message, outcome, ...(await this.reportPorts(everyOne))].join(' ');
    return new RewindError(error.code, message, error.hint, error.details);
  }
}
