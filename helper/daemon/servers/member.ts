// One container of a `ServerGroup`: what is known of it, and what has been done to it.
import { hasCode, RewindError, type RestoreResult } from '../../protocol';
import { Operation } from '../context/operation';
import type { ExaminedContainer } from '../discovery/examine';
import { containerChanged } from '../discovery/plan';
import { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { pause, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import { freeze, type Frozen } from '../processes/freeze';
import type { PriorState } from '../store/journal';
import { choose, type Choice, type Facts, type Method, type Purpose } from './choose';
import { priorStateOf } from './prior-state';
import { haltServer, type ReloadableServer } from './reload';

export class Member {
  choice: Choice = { method: 'freeze' };
  /** Set once its server has been found fit for a reload. */
  server?: ReloadableServer;
  /** True if the request names it, and false if it only shares the data. */
  isTarget = false;
  /** Whether a freeze may use signals, in place of Docker's pause. */
  maySignal = false;
  /** Set while signals keep it frozen. */
  frozen?: Frozen;
  isPaused: boolean;
  /** Docker resets the health of a container that it pauses. */
  hasBeenPaused = false;
  isHalted = false;
  isStopped = false;
  /** After this time, any request to Docker to stop it came from someone else. */
  leftAloneSince = Date.now();
  /** Set once its server is back on other files. */
  readiness?: RestoreResult['readiness'];

  constructor(
    readonly database: ExaminedContainer,
    private readonly purpose: Purpose,
    private facts: Facts = {},
  ) {
    this.isPaused = database.container.state === 'paused';
    this.learn({});
  }

  get container(): Container {
    return this.database.container;
  }

  get method(): Method {
    return this.choice.method;
  }

  get isDatabase(): boolean {
    return this.database.engine !== generic;
  }

  /** What recovery must know, if the helper dies while this member is held. */
  get priorState(): PriorState {
    const { method, maySignal } = this;
    const signalled = method === 'reload' || (method === 'freeze' && maySignal) || undefined;
    return { ...priorStateOf(this.container), stopping: method === 'restart', signalled };
  }

  /** Adds to the facts, and chooses the method again. */
  learn(facts: Facts): void {
    this.facts = { ...this.facts, ...facts };
    const { method, reason } = (this.choice = choose(this.facts, this.purpose));
    const { name, autoRemove } = this.container;
    // A copy needs the container to stay stopped, and Docker deletes a stopped --rm container.
    if (this.purpose === 'copy' && method === 'restart' && autoRemove)
      throw new RewindError(
        'wouldLoseData',
        `${reason ? `${name} must be stopped for a complete snapshot, because ${reason}. But it` : name} was run with --rm, so stopping it would delete it.`,
        'Run it without --rm, or accept a crash image with --mode freeze.',
      );
  }

  /** Takes the result of the checks for a reload: the server, or the objection. */
  learnOfReload(result: ReloadableServer | string): void {
    if (typeof result !== 'string') this.server = result;
    this.learn(typeof result === 'string' ? { reloadObjection: result } : { canReload: true });
  }

  async freeze(docker: Docker, operation: Operation): Promise<void> {
    const { container } = this;
    if (this.frozen ?? this.isPaused) return;
    const inside = this.maySignal ? await this.database.inside?.control?.lookAgain() : undefined;
    this.frozen = inside?.first && (await freeze(inside));
    try {
      if (!this.frozen) await pause(docker, container);
      this.isPaused = !this.frozen;
      this.hasBeenPaused ||= this.isPaused;
      operation.touch(container, 'paused');
    } catch (error) {
      if (!hasCode(error, 'dockerFailed')) throw error;
      const now = await inspectContainer(docker, container.id);
      if (!now || now.state === 'stopped')
        throw containerChanged(container.name, now ? 'stopped' : 'removed');
      const hint = 'Use --mode auto, which stops it instead.';
      if (this.facts.requested === 'freeze') throw new RewindError(error.code, error.message, hint);
      this.learn({ freezeObjection: 'Docker cannot pause it' });
    }
  }

  /** Ends a freeze by signals, or a pause by Docker. */
  async thaw(docker: Docker): Promise<void> {
    const { frozen, isPaused } = this;
    [this.frozen, this.isPaused] = [undefined, false];
    await frozen?.thaw();
    if (isPaused) await unpause(docker, this.container);
  }

  /** Shuts its server's data down. If the server objects, the method becomes `restart`. */
  async halt(operation: Operation): Promise<void> {
    const { container, server } = this;
    if (!server || this.isHalted) return;
    operation.touch(container, 'reloaded');
    this.isHalted = true;
    const halted = await haltServer(server);
    if (typeof halted === 'object') this.learn({ reloadObjection: halted.objection });
    if (halted !== 'crashed') return;
    const failure = `${container.name} did not shut down cleanly`;
    if (this.purpose === 'copy') {
      const hint = 'Its log says why. The disk may be full.';
      throw new RewindError('databaseFailed', `${failure}, so no snapshot was taken.`, hint);
    }
    operation.warn(`${failure}, so the undo point is a crash image. Its log says why.`);
  }
}
