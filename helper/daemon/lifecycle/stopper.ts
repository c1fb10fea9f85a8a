// Stopping the containers of one snapshot that can be neither frozen nor halted, and starting them again.
import { RewindError } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import type { AttachedContainer } from '../discovery/attached-containers';
import { start } from '../docker/control';
import { mapSettled } from '../util/map-settled';
import type { Freezer } from './freezer';
import { inNetworkOrder } from './network-order';
import { requireSafeStop } from './safe-stop';
import { shutDown } from './shut-down';
import {
  findDependants,
  rejoinNetworks,
  reportPorts,
  requireCallerSpared,
  requireStoppable,
  type Dependant,
} from './side-effects';

export class Stopper {
  /** The writers to stop, each with the reason if `auto` decided it. */
  readonly chosen = new Map<AttachedContainer, string | undefined>();
  private readonly stopped = new Set<AttachedContainer>();
  private dependants: Dependant[] = [];

  constructor(
    private readonly context: Context,
    private readonly operation: Operation,
    private readonly writers: AttachedContainer[],
    private readonly caller?: string,
  ) {}

  choose(writer: AttachedContainer, reason?: string): void {
    const { name, autoRemove } = writer.container;
    if (autoRemove) {
      throw new RewindError(
        'wouldLoseData',
        `${reason ? `${name} must be stopped for a complete snapshot, because ${reason}. But it` : name} was run with --rm, so stopping it would delete it.`,
        'Run it without --rm, or accept a crash image with --mode freeze.',
      );
    }
    this.chosen.set(writer, reason);
  }

  /** Stops those that still run. `journal` must record, before that, all that were chosen. */
  async stopChosen(
    freezer: Freezer,
    journal: (all: AttachedContainer[]) => Promise<void>,
  ): Promise<void> {
    const { context, operation } = this;
    const toStop = [...this.chosen.keys()].filter((writer) => !this.stopped.has(writer));
    if (toStop.length === 0) return;
    operation.enter('stopping');
    await this.requireHarmless();
    await mapSettled(toStop, (writer) =>
      freezer.thaw(writer).then(() => requireSafeStop(context.docker, writer)),
    );
    await journal([...this.chosen.keys()]);
    await mapSettled(toStop, (writer) => shutDown(context.docker, writer, 'stop', operation));
    for (const writer of toStop) this.stopped.add(writer);
  }

  async startAgain(): Promise<void> {
    for (const group of inNetworkOrder([...this.stopped]))
      await mapSettled(group, ({ container }) => start(this.context.docker, container));
  }

  /** Once their databases answer. */
  async mendSideEffects(): Promise<void> {
    const { context, operation } = this;
    await rejoinNetworks(context, this.dependants, operation);
    const restarted = [...this.stopped].map(({ container }) => container);
    await reportPorts(context.docker, restarted, operation);
  }

  private async requireHarmless(): Promise<void> {
    const all = [...this.chosen].map(([{ container }, reason]) => ({ container, reason }));
    const ids = all.map(({ container }) => container.id);
    const writerOf = ({ container: { id } }: Dependant): AttachedContainer | undefined =>
      this.writers.find(({ container }) => container.id === id);
    // A writer is frozen by now, which is not the state to put it back in.
    this.dependants = (await findDependants(this.context.docker, ids))
      .filter(({ container }) => !ids.includes(container.id))
      .map((each) => ({ ...each, container: writerOf(each)?.container ?? each.container }));
    requireCallerSpared(all, this.dependants, this.caller);
    // Nor could it answer. It is asked when its turn to restart has come.
    await requireStoppable(
      this.context,
      this.dependants.filter((each) => !writerOf(each)),
    );
  }
}
