import { log } from './log';

/** A watchdog that has been started. */
export interface Watch {
  ended: Promise<unknown>;
  dismiss(): Promise<void>;
}

const RETRY_AFTER_MS = 60_000;

/**
 * A shell that outlives the helper, and runs recovery if that dies. Without it a server could stay
 * stopped, or suspended, until somebody next used Rewind. It is started when it is first needed.
 */
export class Watchdog {
  private watch?: Promise<Watch | undefined>;

  /** `launch` is missing in a process that a watchdog has started, which needs no watchdog itself. */
  constructor(private readonly launch?: () => Promise<Watch>) {}

  /** False if no watchdog can be started. No server may be suspended by signals then. */
  async ensure(): Promise<boolean> {
    if (!this.launch) return true;
    const forget = (): void => (this.watch = undefined);
    this.watch ??= this.launch().then(
      (watch) => {
        void watch.ended.then(forget, forget);
        return watch;
      },
      (error: unknown) => {
        log('The watchdog did not start', error);
        setTimeout(forget, RETRY_AFTER_MS).unref();
        return undefined;
      },
    );
    return (await this.watch) !== undefined;
  }

  async dismiss(): Promise<void> {
    await (await this.watch)?.dismiss();
  }
}
