// Holding a fork still for a snapshot. Nothing else uses its files, and a crash needs no recovery.
import { RewindError, type Params } from '../../protocol';
import type { Operation } from '../context/operation';
import { mountedServers } from '../discovery/observe';
import { pause, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import { wouldLackData } from '../lifecycle/memory-only';
import type { LastPass } from '../lifecycle/quiesce';
import { requireSafeStop } from '../lifecycle/safe-stop';
import { askToExit, SERVER_STOP_SECONDS, stopWrappedServers } from '../lifecycle/wrappers';
import type { Fork } from './fork';

export class ForkQuiescer {
  readonly isNeeded = true;
  mode: 'freeze' | 'stop';
  stopReason?: string;
  quiescedMs = 0;

  constructor(
    private readonly fork: Fork,
    private readonly operation: Operation,
    private readonly wanted: Params<'snapshot'>['mode'] = 'auto',
    /** What a failed test left is worth a look, even so. */
    private readonly mayLackMemory = false,
  ) {
    this.mode = wanted === 'stop' && fork.server.database.engine !== generic ? 'stop' : 'freeze';
  }

  async flush(): Promise<void> {
    const { fork, operation } = this;
    if (this.mode === 'stop') return;
    for (const served of await mountedServers(fork.template.context.docker, fork.server.database)) {
      const { engine } = served;
      const inMemory = await engine.durability.memoryOnly?.(served);
      if (inMemory && this.wanted !== 'freeze' && !this.mayLackMemory)
        throw wouldLackData(fork.name, inMemory);
      if (inMemory)
        operation.warn(`This snapshot of ${fork.name} lacks data, because ${inMemory.reason}.`);
      const objection =
        (await engine.durability.flush(served)) ?? (await engine.durability.checkFiles?.(served));
      if (!objection) continue;
      if (this.wanted === 'freeze')
        operation.warn(`This snapshot of ${fork.name} may lack data, because ${objection}.`);
      else
        [this.mode, this.stopReason] = ['stop', `${fork.name} was stopped because ${objection}.`];
    }
  }

  async during({ copy }: Pick<LastPass, 'copy'>): Promise<void> {
    const began = performance.now();
    await (this.mode === 'freeze' ? this.frozen(copy) : this.stopped(copy));
    this.quiescedMs = performance.now() - began;
  }

  private async frozen(copy: () => Promise<void>): Promise<void> {
    const { docker } = this.fork.template.context;
    const { container } = this.fork.server.database;
    this.operation.enter('freezing');
    await pause(docker, container);
    await copy().finally(() => unpause(docker, container));
  }

  private async stopped(copy: () => Promise<void>): Promise<void> {
    const { fork, operation } = this;
    const { docker } = fork.template.context;
    const { database } = fork.server;
    await requireSafeStop(docker, database);
    operation.enter('stopping');
    // A copy that fails costs the snapshot, and must not cost the fork too.
    const [copied] = await fork.interrupting(async () => {
      const { inside, first } = await stopWrappedServers(docker, database);
      if (first) {
        const { process } = first.server;
        await askToExit(first);
        if ((await inside?.control?.awaitExit(process, SERVER_STOP_SECONDS * 1000)) === undefined)
          throw new RewindError(
            'databaseNotReady',
            `The fork ${fork.name} does not shut down.`,
            'Make a new one.',
          );
      }
      const { removed } = await fork.retire(fork.active);
      const outcome = await Promise.allSettled([copy(), removed]);
      // One that was only there to build this snapshot has done its work.
      if (!fork.terms.builds) {
        operation.enter('starting');
        await fork.launch(fork.active, Promise.resolve());
      }
      return outcome;
    });
    if (copied.status === 'rejected') throw copied.reason;
  }
}
