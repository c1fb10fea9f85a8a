// The strategy that keeps a container running: its server is halted, the entries of its data
// directory are exchanged, and it starts again on them.
import { join } from 'node:path';
import { containerChanged } from '../discovery/plan';
import { Directory } from '../store/directory';
import { exchangeInPlace } from '../store/swap';
import { mapSettled } from '../util/map-settled';
import { haltServer, reopenServer, resumeServer, type Haltable } from './in-place';
import { admitOnceStarted } from './logins';
import type { Reload } from './reloadable';
import type { ExchangeContext, Strategy } from './strategy';

/** The server writes its lock file once for its new memory, and once more when it is ready. */
export const WRITES_UNTIL_READY = 2;
const WRITES_LIMIT_MS = 500;

/** A server could not be halted. Nothing was exchanged, and every server has been resumed. */
export class CannotReload extends Error {
  constructor(
    readonly reload: Reload,
    readonly objection: string,
  ) {
    super(objection);
  }
}

export class Reloading implements Strategy {
  private readonly starts = new Map<Reload, Promise<void>>();

  constructor(
    private readonly exchangeContext: ExchangeContext,
    private readonly reloads: Reload[],
  ) {}

  /** A halt is a clean shutdown, and whatever else could lose data was an objection to the plan. */
  prepare(): Promise<void> {
    return Promise.resolve();
  }

  async release(): Promise<void> {
    const { operation } = this.exchangeContext;
    if (this.reloads.length > 0) operation?.enter('stopping');
    const outcomes = await mapSettled(this.reloads, async (reload) => {
      const { container } = reload.database;
      operation?.touch(container, 'reloaded');
      const halted = await haltServer(reload.database);
      if (halted === 'crashed')
        operation?.warn(
          `${container.name} did not shut down cleanly, so the undo point is a crash image. Its log says why.`,
        );
      return typeof halted === 'string' ? undefined : new CannotReload(reload, halted.objection);
    });
    const failure = outcomes.find(Boolean);
    if (!failure) return;
    await mapSettled(this.reloads, ({ database }) => reopenServer(database));
    throw failure;
  }

  async exchange(): Promise<void> {
    const { store, transaction, operation } = this.exchangeContext;
    operation?.enter('exchanging');
    await mapSettled(this.reloads, async ({ hostPath, database }) => {
      const swap = transaction.intent.swaps.find((each) => each.hostPath === hostPath);
      if (!swap) throw new Error(`The journal has no exchange of ${hostPath}`);
      await requireHalted(database);
      await exchangeInPlace(store, swap, () => requireHalted(database));
    });
  }

  async resume(): Promise<void> {
    if (this.reloads.length > 0) this.exchangeContext.operation?.enter('restarting');
    await mapSettled(this.reloads, async (reload) => {
      const { hostPath, inPlace, database } = reload;
      using data = await Directory.open(join(hostPath, ...inPlace.path));
      const written = data.awaitWrites(inPlace.lockFile, WRITES_UNTIL_READY, WRITES_LIMIT_MS);
      await resumeServer(database);
      this.starts.set(
        reload,
        written.then(() => admitOnceStarted(database)),
      );
    });
  }

  /** Only a hint of when to ask: each connection that is turned away slows the server's start. */
  async likelyStarted(reload: Reload): Promise<void> {
    await this.starts.get(reload);
  }
}

/** Its container may have been killed and started again, or its server resumed by someone else. */
async function requireHalted({ container, control, server: { process } }: Haltable): Promise<void> {
  if (!(await control.isSuspended(process))) throw containerChanged(container.name, 'restarted');
}
