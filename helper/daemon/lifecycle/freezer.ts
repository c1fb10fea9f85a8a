// Freezing the containers of one snapshot: with signals where that is better, or else by Docker.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../context/context';
import type { AttachedContainer } from '../discovery/attached-containers';
import { containerChanged } from '../discovery/plan';
import { pause, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import { freeze, type Frozen } from '../processes/freeze';
import { mapSettled } from '../util/map-settled';

/** The clock that stamps files may be this far behind. */
const CLOCK_TICK_MS = 10;

/**
 * Signals are quicker, and leave a health check passing. But only Docker keeps out a `docker exec`,
 * which could write to the files themselves where there is no server that it would go through.
 */
export const prefersSignals = ({ container, engine, inside }: AttachedContainer): boolean =>
  container.state === 'running' &&
  inside?.control !== undefined &&
  (engine !== generic || container.healthCheck !== undefined);

export class Freezer {
  /** Every container that Docker has been asked to pause. */
  readonly everPaused = new Set<AttachedContainer>();
  /** Those that may get signals. The journal must say so of each. */
  readonly signalled = new Set<AttachedContainer>();
  private readonly paused: Set<AttachedContainer>;
  private readonly suspended = new Map<AttachedContainer, Frozen>();
  private readonly needsDocker = new Set<AttachedContainer>();

  constructor(
    private readonly context: Context,
    writers: AttachedContainer[],
  ) {
    this.paused = new Set(writers.filter(({ container }) => container.state === 'paused'));
  }

  isPaused(writer: AttachedContainer): boolean {
    return this.paused.has(writer);
  }

  isFrozen(writer: AttachedContainer): boolean {
    return this.paused.has(writer) || this.suspended.has(writer);
  }

  async freeze(writer: AttachedContainer): Promise<void> {
    const maySignal = this.signalled.has(writer) && !this.needsDocker.has(writer);
    const inside = maySignal ? await writer.inside?.control?.lookAgain() : undefined;
    const frozen = inside?.first && (await freeze(inside));
    if (frozen) this.suspended.set(writer, frozen);
    else {
      await pause(this.context.docker, writer.container);
      this.paused.add(writer);
      this.everPaused.add(writer);
    }
  }

  async thaw(writer: AttachedContainer): Promise<void> {
    const frozen = this.suspended.get(writer);
    this.suspended.delete(writer);
    await frozen?.thaw();
    if (this.paused.delete(writer)) await unpause(this.context.docker, writer.container);
  }

  /**
   * Runs `copy`. False if plain files were written to meanwhile, past the signals: their containers
   * are then running again, and are left to Docker the next time.
   */
  async withoutWrites(
    copy: () => Promise<void>,
    changedSince: (ms: number) => Promise<boolean>,
  ): Promise<boolean> {
    const open = [...this.suspended.keys()].filter(({ engine }) => engine === generic);
    const since = Date.now();
    if (open.length > 0) await sleep(CLOCK_TICK_MS);
    const failure = await copy().then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    for (const [{ container }, frozen] of this.suspended) {
      if (!(await frozen.isIntact())) throw containerChanged(container.name, 'resumed or stopped');
    }
    if (open.length > 0 && (await changedSince(since))) {
      for (const writer of open) this.needsDocker.add(writer);
      await mapSettled(open, (writer) => this.thaw(writer));
      return false;
    }
    if (failure) throw failure.error;
    return true;
  }
}
