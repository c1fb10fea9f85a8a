// One command on forks, as `run --fork` and the editor's tasks run it.
import { RewindError, type ForkInfo } from '../../protocol';
import type { CallOptions } from '../call';
import { checkNames, environmentFor, type Forks } from '../redirect/environment';
import { MAIN_WORKER, type Variables } from '../redirect/routes';
import type { Session } from '../session';
import { findParents } from './parents';
import { ForkPool, type PoolSettings } from './pool';
import { servePool } from './pool-server';
import { CANNOT_REDIRECT } from './watch';

export class ForkRun {
  private constructor(
    private readonly pool: ForkPool,
    private readonly redirected: Forks,
    readonly forks: ForkInfo[],
  ) {}

  /** Resolves once the parents have checkpoints, and the forks answer. `close` has to follow. */
  static async start(
    session: Session,
    settings: PoolSettings,
    options: CallOptions,
    warn: (message: string) => void,
  ): Promise<ForkRun> {
    const names = checkNames(settings.env);
    const parents = await findParents(session, settings.database, settings.cwd, options);
    const pool = new ForkPool(session, parents, settings, warn);
    try {
      const main = await pool.forksOf(MAIN_WORKER);
      await main.start(options);
      await pool.protectParents(options);
      await servePool(pool);
      const destinations = await pool.destinationsOf(MAIN_WORKER);
      const forks = main.leases.flatMap(({ fork }) => fork ?? []);
      return new ForkRun(pool, { destinations, names }, forks);
    } catch (error) {
      await pool.close();
      throw error;
    }
  }

  /** Such as `db-fork-1, a fork of "seeded" of db`. */
  describe(quoted: (name: string) => string): string {
    const each = this.forks.map(
      ({ name, snapshot, owner }) =>
        `${name}, ${snapshot ? `a fork of ${quoted(snapshot.name)}` : 'an empty fork'} of ${owner}`,
    );
    return each.join(', and ');
  }

  /** What to add to `env`, for a command in the folder `cwd`. */
  variablesFor(env: Variables, cwd = this.pool.settings.cwd): Record<string, string> {
    const { variables } = environmentFor([this.redirected], env, cwd);
    return { ...variables, REWIND_FORKS: this.pool.address };
  }

  /** Once the command has ended. `failure` is set if it used a parent in place of its fork. */
  async finish(): Promise<{ messages: string[]; failure?: RewindError }> {
    const { written, messages } = await this.pool.endRun();
    if (!written || (await this.pool.wasUsed())) return { messages };
    const failure = new RewindError(
      'commandFailed',
      'The command never used its fork, and your own database was written to.',
      `Have it take its address from a variable or a .env file. ${CANNOT_REDIRECT}`,
    );
    return { messages, failure };
  }

  close(): Promise<void> {
    return this.pool.close();
  }
}
