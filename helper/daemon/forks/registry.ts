// The forks of one helper: their names, their number, and when each ends.
import { addAbortListener } from 'node:events';
import {
  DEFAULT_FORK_TTL_SECONDS,
  DEFAULT_MAX_FORKS,
  RewindError,
  type Params,
} from '../../protocol';
import { didYouMean } from '../../protocol/suggest';
import type { JobControl } from '../context/background';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { ownerOf } from '../discovery/owner';
import { findContainer } from '../discovery/resolve';
import { listContainers } from '../docker/containers';
import { generic } from '../engines/generic';
import { removeAbandonedForks } from '../jobs/abandoned-forks';
import { listSome } from '../util/list-some';
import { ResourceStack } from '../util/resource-stack';
import { Fork, type ForkOptions } from './fork';
import { connectionBudget, type ConnectionBudget } from './forwarder';
import type { Parent } from './parent';
import { makeTemplate } from './template';

/** A fork's name becomes part of its container's name. */
const NAME = /^[a-z\d][\w.-]{0,62}$/i;
/** A timer stands still while the machine sleeps, so the clock is looked at again and again. */
const CLOCK_EVERY_MS = 10_000;

export type ForkRequest = Omit<Params<'createFork'>, 'container' | 'snapshot'> &
  Pick<ForkOptions, 'builds'>;

export class Forks {
  private readonly running = new Map<Fork, () => Promise<void>>();
  /** Includes the names of forks that are starting or ending. */
  private readonly names = new Set<string>();
  private readonly endings = new Set<Promise<void>>();
  private connections?: ConnectionBudget;
  private isClosed = false;
  /** Called when a fork has come or gone. */
  onChange?: () => void;

  constructor(private readonly context: Context) {}

  get size(): number {
    return this.names.size;
  }

  /** Oldest first. */
  get all(): Fork[] {
    return [...this.running.keys()];
  }

  find(ref: string): Fork | undefined {
    return this.all.find(({ id }) => id === ref) ?? this.all.find(({ name }) => name === ref);
  }

  require(ref: string): Fork {
    const fork = this.find(ref);
    if (fork) return fork;
    const others = this.all.map(({ name }) => name);
    throw new RewindError(
      'forkNotFound',
      `There is no fork "${ref}". A fork ends with its lease, its time limit, its server, the helper or Docker.`,
      others.length > 0
        ? `${didYouMean(ref, others)}Forks: ${listSome(others)}.`
        : 'Make one with "db-rewind fork create".',
    );
  }

  /** Refuses work that would have to wait until no fork reads these owners' snapshots. */
  requireNone(owners: string[]): void {
    const theirs = this.all.filter(({ template }) => owners.includes(template.parent.owner));
    if (theirs.length === 0) return;
    throw new RewindError(
      'busy',
      `Forks are running on these snapshots: ${listSome(theirs.map(({ name }) => name))}.`,
      'Let them end, or use "db-rewind fork delete". Then try again.',
    );
  }

  /** It takes over `held`, and disposes of that when the fork ends or fails to start. */
  async create(
    operation: Operation,
    parent: Parent,
    request: ForkRequest,
    held?: Disposable,
  ): Promise<Fork> {
    const { context } = this;
    const resources = new ResourceStack();
    resources.add(held);
    let fork: Fork | undefined;
    let ending: Promise<void> | undefined;
    const dispose = async (): Promise<void> => {
      if (fork) await this.dispose(fork);
      else resources[Symbol.dispose]();
    };
    const end = (): Promise<void> => (ending ??= this.track(dispose()));
    try {
      const name = await this.reserveName(parent, request);
      resources.add({ [Symbol.dispose]: () => void this.names.delete(name) });
      const store = resources.add(await context.openStore());
      const readyLimitMs = request.timeoutSeconds && request.timeoutSeconds * 1000;
      const [template, isWatched] = await Promise.all([
        makeTemplate({ context, store, name, readyLimitMs }, parent),
        context.watchdog.ensure(),
      ]);
      if (!isWatched)
        operation.warn('If the helper is killed, this fork stays until Rewind is next used.');
      if (parent.target.database.engine === generic && template.blueprint.ports.length === 0)
        throw new RewindError(
          'unsupportedSetup',
          `${parent.target.container} runs no database that Rewind knows, and has no port, so a fork would have no address.`,
          'Publish or expose its port.',
        );

      const {
        leased = false,
        builds,
        ttlSeconds = leased ? undefined : DEFAULT_FORK_TTL_SECONDS,
      } = request;
      const terms: ForkOptions = { leased, builds };
      const starting = (fork = new Fork(
        template,
        parent.manifest,
        terms,
        resources,
        () => void end(),
        (this.connections ??= connectionBudget()),
      ));
      const like = request.like === undefined ? undefined : this.require(request.like);
      await starting.exclusively(() => starting.start(operation, request, like));
      operation.commitPoint();
      if (ending || this.isClosed)
        throw new RewindError('cancelled', 'The fork ended as it started.', 'Try again.');
      this.running.set(starting, end);
      if (ttlSeconds)
        resources.add(callAt((terms.expiresAt = new Date(Date.now() + ttlSeconds * 1000)), end));
      if (leased) resources.add(addAbortListener(operation.clientGone, () => void end()));
      this.onChange?.();
      return starting;
    } catch (error) {
      await end();
      throw error;
    }
  }

  async delete(fork: Fork): Promise<void> {
    await this.running.get(fork)?.();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all([...this.all.map((fork) => this.delete(fork)), ...this.endings]);
  }

  private async dispose(fork: Fork): Promise<void> {
    this.running.delete(fork);
    this.onChange?.();
    if (!(await fork.end())) this.sweepLater();
  }

  private track(ending: Promise<void>): Promise<void> {
    this.endings.add(ending);
    return ending.finally(() => this.endings.delete(ending));
  }

  /** Keeps trying to remove what an ended fork has left, for example while Docker was down. */
  private sweepLater(): void {
    const { context } = this;
    const sweep = ({ signal }: JobControl): Promise<void> =>
      removeAbandonedForks(context, signal).catch(() => {
        if (!signal.aborted) setTimeout(() => this.sweepLater(), 2000).unref();
      });
    context.background.start('abandoned forks', sweep);
  }

  private async reserveName(
    { target }: Parent,
    { name, maxForks = DEFAULT_MAX_FORKS }: ForkRequest,
  ): Promise<string> {
    const all = await listContainers(this.context.docker);
    // Forks that are ending should not count against the limit, or keep their names.
    if (this.size >= maxForks || (name !== undefined && this.names.has(name)))
      await Promise.all(this.endings);
    if (this.size >= maxForks) {
      throw new RewindError(
        'limitExceeded',
        `There are ${this.size} forks already, and the limit is ${maxForks}.`,
        'Delete some ("db-rewind fork list"), run fewer test workers, or raise REWIND_MAX_FORKS.',
      );
    }
    // "snapshot" takes the name of a fork, a container or a service, so these must all differ.
    const isTaken = (wanted: string): boolean =>
      this.names.has(wanted) ||
      findContainer(all, wanted) !== undefined ||
      all.some((each) => ownerOf(each).service === wanted);
    if (name !== undefined && !NAME.test(name))
      throw new RewindError(
        'invalidRequest',
        `"${name}" cannot be a fork’s name.`,
        'Use up to 63 letters, digits, dots, dashes and underscores, beginning with a letter or a digit.',
      );
    if (name !== undefined && isTaken(name))
      throw new RewindError(
        'nameTaken',
        `A fork, a container or a service is named ${name} already.`,
        'Choose another name.',
      );
    let chosen = name;
    for (let number = 1; chosen === undefined || isTaken(chosen); number++)
      chosen = `${target.container.slice(0, 50)}-fork-${number}`;
    this.names.add(chosen);
    return chosen;
  }
}

function callAt(time: Date, act: () => unknown): Disposable {
  let timer: NodeJS.Timeout;
  const check = (): void => {
    const left = time.getTime() - Date.now();
    timer = setTimeout(left > 0 ? check : act, Math.max(Math.min(left, CLOCK_EVERY_MS), 0));
  };
  check();
  return { [Symbol.dispose]: () => clearTimeout(timer) };
}
