// In a runner's worker: asking the pools for this worker's forks, and for their resets.
import type { Socket } from 'node:net';
import type { Acquired } from '../../client/forks/pool-server';
import { requireRedirected, type Environment } from '../../client/redirect/environment';
import { post, postAndHold } from '../../client/redirect/post';
import type { Variables } from '../../client/redirect/routes';
import { redirectProcess } from './redirect-process';

/** What a worker is told of a pool. */
export interface Ticket {
  address: string;
  names?: string[];
  cwd: string;
  /** `never` is for tests that have not asked for forks, and must still not reach a parent. */
  reset: 'test' | 'file' | 'never';
  keepFailed: boolean;
}

export const concurrencyError = (): Error =>
  new Error(
    "Rewind: concurrent tests share their worker’s database, and would reset it under each other. Run them in turn, or give the plugin reset: 'file'.",
  );

/**
 * The forks of one test file.
 *
 * A *depth* counts the suites around something: the file has 0, and a test at its top has 1. What a
 * suite's hooks write is marked at that suite's depth, and stays until something as shallow begins.
 */
export class FileForks {
  private readonly pools: (Ticket & { worker: string })[];
  private environment?: Environment;
  private turns: Socket[] = [];
  /** The depth of the suite whose hooks have run since the last reset. */
  private settingUp?: number = 0;

  constructor(tickets: Ticket[], worker: string) {
    this.pools = tickets.map((ticket) => ({ ...ticket, worker }));
  }

  get resetsEachTest(): boolean {
    return this.pools.some(({ reset }) => reset === 'test');
  }

  /** Before any of the project's code loads. The first of `envs` is the one that tests see. */
  async acquire(envs: Variables[] = [process.env]): Promise<void> {
    const each = this.pools.map(async (pool) => {
      const body = JSON.stringify({ env: envs[0], isLazy: pool.reset === 'never' });
      const acquired = await post<Acquired>(pool.address, `${pool.worker}/acquire`, body);
      pool.worker = acquired.worker;
      return { destinations: acquired.destinations, names: pool.names };
    });
    this.environment = redirectProcess(await Promise.all(each), this.pools[0]?.cwd, { envs });
  }

  /** A set-up file may have loaded a .env over the variables. */
  requireRedirected(env: Variables = process.env): void {
    const { environment } = this;
    if (environment && this.pools.some(({ reset }) => reset !== 'never'))
      requireRedirected(environment.guarded, env, environment.redirect);
  }

  /** Waits until no other file uses these forks. `release` has to follow. */
  async takeTurn(): Promise<void> {
    // In one order, so that two workers never wait for each other.
    for (const pool of this.pools.toSorted((a, b) => a.address.localeCompare(b.address))) {
      if (pool.reset === 'never') continue;
      const { result, socket } = await postAndHold(pool.address, `${pool.worker}/turn`);
      pool.worker = (result as Acquired).worker;
      this.turns.push(socket);
    }
  }

  release(): void {
    for (const socket of this.turns.splice(0)) socket.destroy();
  }

  /** Before a suite's first hook, or a test's. */
  async enter(kind: 'suite' | 'test', depth: number): Promise<void> {
    const { settingUp } = this;
    this.settingUp = kind === 'suite' ? depth : undefined;
    if (settingUp !== undefined && settingUp < depth) await this.ask('mark', settingUp);
    else await this.ask('reset', depth);
  }

  /** Without `always`, only where each test gets a reset. */
  async ask(action: 'reset' | 'mark', depth: number, always = false): Promise<void> {
    const body = JSON.stringify({ depth });
    const pools = this.pools.filter(({ reset }) => always || reset === 'test');
    await Promise.all(
      pools.map(({ address, worker }) => post(address, `${worker}/${action}`, body)),
    );
  }

  /** A failure here must not hide the test's own. */
  async afterFailure(test: string): Promise<void> {
    for (const { address, worker } of this.pools.filter(({ keepFailed }) => keepFailed)) {
      const { message } = await post<{ message: string }>(address, `${worker}/keep`, test).catch(
        (error: unknown) => error as Error,
      );
      console.error(message);
    }
  }
}
