// The forks of a test run. The command itself has the *main* ones, and each worker gets its own,
// which begin with what has been written to the main ones by then.
import { hasCode, type ForkInfo, type ParentInfo, type ResetResult } from '../../protocol';
import type { CallOptions } from '../call';
import type { Destination } from '../redirect/environment';
import { GLOBAL_DEPTH, MAIN_WORKER } from '../redirect/routes';
import type { Project } from '../relay/backend';
import type { Session } from '../session';
import { Builder } from './builder';
import { createLeased, Lease } from './lease';
import { destinationOf, type Database } from './parents';
import type { Recipe } from './prepare';
import { ParentWatch, type Escapes } from './watch';
import { WorkerForks } from './worker-forks';

/** Another recipe may replace a snapshot between its build and its fork. */
const BUILD_TRIES = 3;
/** In watch mode, a run has ended when no test file has been running for this long. */
const BETWEEN_RUNS_MS = 2000;

export interface PoolSettings extends Partial<Recipe> {
  database: Database;
  snapshot: string;
  cwd: string;
  /** The runner waits for changes, and runs its tests again. */
  watch?: boolean;
}

export class ForkPool {
  /** Where its workers reach it. */
  address = '';
  /** A server that has the main forks has begun to listen. */
  isServing = false;
  /** Its variables are those of the worker that last asked. */
  readonly project: Project;
  readonly closing = new AbortController();
  private readonly workers = new Map<string, Promise<WorkerForks>>();
  private readonly warned = new Set<string>();
  private readonly slowParents = new Set<string>();
  private readonly builder?: Builder;
  private watch?: Promise<ParentWatch>;
  private pause?: NodeJS.Timeout;
  private globalMark?: Promise<void>;

  constructor(
    private readonly session: Session,
    readonly parents: ParentInfo[],
    readonly settings: PoolSettings,
    private readonly warn: (message: string) => void,
  ) {
    const { inputs, command, snapshot: name } = settings;
    this.project = { cwd: settings.cwd, env: process.env };
    if (inputs === undefined || command === undefined) return;
    const recipe = { ...settings, inputs, command, name };
    this.builder = new Builder(session, recipe, this.closing.signal, (each) => this.warnOnce(each));
  }

  /** Before anything runs. In watch mode, again before each run. */
  async protectParents(options: CallOptions = {}): Promise<void> {
    clearTimeout(this.pause);
    try {
      const watch = await (this.watch ??= ParentWatch.begin(this.session, this.parents, options));
      this.warnOnce(watch.warnings);
    } catch (error) {
      this.watch = undefined;
      throw error;
    }
  }

  /** Says what was written to the parents since `protectParents`. */
  async endRun(): Promise<Escapes> {
    const { watch } = this;
    this.watch = undefined;
    const escapes = await watch?.then(
      (each) => each.end(),
      () => undefined,
    );
    for (const message of escapes?.messages ?? []) this.warn(message);
    return escapes ?? { written: false, messages: [] };
  }

  /** They start when they are first needed. */
  forksOf(worker: string): Promise<WorkerForks> {
    const open = (parent: ParentInfo): Promise<Lease> =>
      Lease.open(this.session, this.project, (options) => this.create(parent, options));
    const forks =
      this.workers.get(worker) ??
      Promise.all(this.parents.map(open)).then((leases) => new WorkerForks(leases, this.noteReset));
    this.workers.set(worker, forks);
    return forks;
  }

  async destinationsOf(worker: string): Promise<Destination[]> {
    const { leases } = await this.forksOf(worker);
    const from = { pool: this.address, snapshot: this.settings.snapshot, worker };
    return this.parents.map((parent, index) => destinationOf(parent, leases[index] as Lease, from));
  }

  /** For a worker that is about to load a test file. Its forks have the snapshot's data afterwards. */
  async acquire(worker: string): Promise<WorkerForks> {
    await this.protectParents();
    await this.markGlobal();
    const forks = await this.forksOf(worker);
    // Another worker may be using the main ones. They are renewed when a file's turn comes.
    if (worker !== MAIN_WORKER) await forks.renew(await this.builder?.digest());
    await forks.start();
    return forks;
  }

  /** The main worker, if tests have to share its forks with a server. Otherwise the one that asks. */
  async workerFor(asking: string): Promise<string> {
    const { leases } = await this.forksOf(MAIN_WORKER);
    this.isServing ||= leases.some(({ relay }) => relay.hasClients);
    if (!this.isServing || asking === MAIN_WORKER) return asking;
    this.warnOnce([
      'A server or a connection from before the tests is still open, so test files take turns on its fork.',
    ]);
    return MAIN_WORKER;
  }

  /** For runners that do not number their workers. */
  async idleWorker(): Promise<string> {
    for (let number = 1; ; number++) {
      const forks = await this.forksOf(`file-${number}`);
      if (forks.files === 0) return `file-${number}`;
    }
  }

  /** Resolves when a test file has these forks to itself, which it then has until `done`. */
  async takeTurn(worker: string, done: Promise<unknown>): Promise<void> {
    const forks = await this.forksOf(worker);
    const turn = forks.takeTurn(done);
    if (this.settings.watch) void done.then(() => this.pauseIfIdle());
    await turn;
    await this.protectParents();
    if (worker !== MAIN_WORKER) return;
    await this.markGlobal();
    await forks.renew(await this.builder?.digest());
    await forks.start();
  }

  async wasUsed(): Promise<boolean> {
    const all = await Promise.all(this.workers.values());
    return all.some(({ leases }) => leases.some(({ relay }) => relay.wasUsed));
  }

  async close(): Promise<void> {
    this.closing.abort();
    clearTimeout(this.pause);
    const closings = [...this.workers.values()].map(async (forks) => (await forks).close());
    await Promise.allSettled([this.endRun(), ...closings]);
  }

  private readonly noteReset = ({ parent, reason }: ResetResult): void => {
    if (reason === undefined || this.slowParents.has(parent)) return;
    this.slowParents.add(parent);
    this.warn(`A fork of ${parent} was reset the slow way, because ${reason}.`);
  };

  private markGlobal(): Promise<void> {
    return (this.globalMark ??= this.forksOf(MAIN_WORKER).then((main) => main.mark(GLOBAL_DEPTH)));
  }

  private async pauseIfIdle(): Promise<void> {
    const all = await Promise.all(this.workers.values());
    clearTimeout(this.pause);
    if (all.every(({ files }) => files === 0) && !this.closing.signal.aborted)
      this.pause = setTimeout(() => void this.endRun(), BETWEEN_RUNS_MS);
  }

  private async create(parent: ParentInfo, options: CallOptions): Promise<ForkInfo> {
    const { snapshot: name, timeoutSeconds, cwd } = this.settings;
    const main = (await this.forksOf(MAIN_WORKER)).leases[this.parents.indexOf(parent)];
    const how = { signal: this.closing.signal, ...options, folder: cwd };
    for (let tries = 1; ; tries++) {
      const built = (await this.builder?.build())?.get(parent.owner);
      const isLikeMain =
        main?.marks[0] === GLOBAL_DEPTH && (!built || built === main.fork?.snapshot?.id);
      const start = {
        container: parent.container,
        timeoutSeconds,
        snapshot: built ?? name,
        like: isLikeMain ? main.fork?.id : undefined,
        empty: !built && (await this.lacksSnapshot(parent)),
      };
      try {
        const fork = await createLeased(this.session, start, how);
        this.warnOnce(fork.warnings);
        return fork;
      } catch (error) {
        if (!built || !hasCode(error, 'snapshotNotFound') || tries === BUILD_TRIES) throw error;
      }
    }
  }

  /** A project's snapshot may leave a database out. Tests must not reach that one's parent either. */
  private async lacksSnapshot({ owner, container }: ParentInfo): Promise<boolean> {
    const { database, snapshot: wanted, cwd: folder } = this.settings;
    if (typeof database === 'string') return false;
    const holders = (await this.session.call('list', database, { folder }))
      .filter(({ name }) => name.normalize() === wanted.normalize())
      .map((each) => each.owner);
    if (holders.length === 0 || holders.includes(owner)) return false;
    this.warnOnce([`"${wanted}" does not include ${container}, so its forks begin empty.`]);
    return true;
  }

  private warnOnce(warnings: string[]): void {
    for (const warning of warnings.filter((each) => !this.warned.has(each))) {
      this.warned.add(warning);
      this.warn(warning);
    }
  }
}
