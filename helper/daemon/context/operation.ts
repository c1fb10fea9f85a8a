import {
  PHASES,
  type Phase,
  type Progress,
  type Timed,
  type TouchedContainer,
} from '../../protocol';
import type { JobOptions } from '../store/trees';

const ACTIONS: TouchedContainer['action'][] = ['paused', 'reloaded', 'restarted'];

/** One request as it runs: its phase, its warnings, and whether it may still be cancelled. */
export class Operation {
  private readonly started = performance.now();
  private readonly phases: Timed['phases'] = {};
  private readonly warnings = new Set<string>();
  private readonly interrupted = new Map<string, TouchedContainer>();
  private phase: Phase = 'checking';
  private phaseStarted = this.started;
  private committed = false;
  private percent?: number;

  constructor(
    private readonly cancellation: AbortSignal = new AbortController().signal,
    private readonly onProgress?: (progress: Progress) => void,
    /** Aborted when the client's connection ends, which may be long after the request. */
    readonly clientGone = new AbortController().signal,
  ) {}

  /** Undefined from the commit point on. */
  get signal(): AbortSignal | undefined {
    return this.committed ? undefined : this.cancellation;
  }

  enter(phase: Phase): void {
    if (phase === this.phase) return;
    this.closePhase();
    this.phase = phase;
    this.report();
  }

  report(fraction?: number): void {
    const { phase, committed } = this;
    this.onProgress?.({ phase, message: PHASES[phase], fraction, cancellable: !committed });
  }

  /** For work in many small steps: reports each whole percent once. */
  advance(done: number, total: number): void {
    const percent = Math.min(Math.floor((100 * done) / total), 100);
    if (total === 0 || percent === this.percent) return;
    this.percent = percent;
    this.report(percent / 100);
  }

  /** For file work: by bytes where the total is known, else by entries. */
  job(totalBytes = 0): JobOptions {
    return {
      signal: this.signal,
      onProgress: ({ bytesDone, entriesDone, entriesFound }) => {
        const fraction = totalBytes ? bytesDone / totalBytes : entriesDone / (entriesFound || 1);
        this.report(Math.min(fraction, 1));
      },
    };
  }

  warn(message: string): void {
    this.warnings.add(message);
  }

  /** Of all that is done to a container, the most disruptive is reported. */
  touch(
    { id, name }: { id: string; name: string },
    action: TouchedContainer['action'],
    details: Pick<TouchedContainer, 'networkOf' | 'changedPorts'> = {},
  ): void {
    const known = this.interrupted.get(id);
    if (known && ACTIONS.indexOf(known.action) > ACTIONS.indexOf(action)) return;
    this.interrupted.set(id, { ...known, name, id, action, ...details });
  }

  touched(): TouchedContainer[] {
    return [...this.interrupted.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  /** The last chance to cancel. After it the operation runs to its end, whoever is listening. */
  commitPoint(): void {
    this.signal?.throwIfAborted();
    this.committed = true;
  }

  timing(): Timed {
    this.closePhase();
    const phases = Object.entries(this.phases).map(
      ([phase, ms]) => [phase, Math.round(ms)] as const,
    );
    return {
      elapsedMs: Math.round(performance.now() - this.started),
      phases: Object.fromEntries(phases),
      warnings: [...this.warnings],
    };
  }

  private closePhase(): void {
    const now = performance.now();
    this.phases[this.phase] = (this.phases[this.phase] ?? 0) + now - this.phaseStarted;
    this.phaseStarted = now;
  }
}
