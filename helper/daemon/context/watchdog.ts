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

  /** Without `launch`, this process is itself run by a watchdog. */
  constructor(
    private readonly log: (message: string, error: unknown) => void,
    private readonly launch?: () => Promise<Watch>,
  ) {}

  /** False if there can be none. No process may be suspended then. */
  async ensure(): Promise<boolean> {
    if (!this.launch) return true;
    const forget = (): void => (this.watch = undefined);
    this.watch ??= this.launch().then(
      (watch) => {
        void watch.ended.then(forget, forget);
        return watch;
      },
      (error: unknown) => {
        this.log('The watchdog did not start', error);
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
