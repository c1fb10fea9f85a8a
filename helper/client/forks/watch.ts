// Watching the parents during a run. What escapes the redirect can be taken back to a checkpoint.
import type { CheckpointResult, ParentInfo } from '../../protocol';
import type { CallOptions } from '../call';
import type { Caller } from '../session';
import { wantsStandby } from '../standby';

export interface Escapes {
  /** Whether any parent is known to have been written to. */
  written: boolean;
  /** For the user: what was written to, how to go back, and which earlier points had to go. */
  messages: string[];
}

export const CANNOT_REDIRECT =
  'If it cannot be redirected, as from inside another container, use "db-rewind run --preserve".';

export class ParentWatch {
  private constructor(
    private readonly helper: Caller,
    private readonly runs: (CheckpointResult & { parent: ParentInfo })[],
  ) {}

  /** Throws unless the present data of every running parent is in a checkpoint. */
  static async begin(
    helper: Caller,
    parents: ParentInfo[],
    options: CallOptions,
  ): Promise<ParentWatch> {
    const watch = new ParentWatch(helper, []);
    try {
      for (const parent of parents) {
        const request = { container: parent.container, standby: wantsStandby() };
        watch.runs.push({ ...(await helper.call('checkpoint', request, options)), parent });
      }
      return watch;
    } catch (error) {
      await watch.end();
      throw error;
    }
  }

  get warnings(): string[] {
    return this.runs.flatMap(({ warnings, losses }) =>
      warnings.filter((each) => !losses?.includes(each)),
    );
  }

  /** It never throws: where the helper cannot be asked, the checkpoint stays. */
  async end(): Promise<Escapes> {
    // At the end, where the tests' output does not bury them.
    const losses = this.runs.flatMap((run) => run.losses ?? []);
    const verdicts = await Promise.all(
      this.runs.splice(0).map(async ({ parent: { container, owner }, run, stamp, checkpoint }) => {
        if (run === undefined) return [];
        const { written } = await this.helper
          .call('endRun', { container, run, stamp }, { startMode: 'silent' })
          .catch(() => ({ written: undefined }));
        if (written === false) return [];
        const what = `Your own database, ${container}, ${written ? 'was' : 'may have been'} written to during this run.`;
        const way = checkpoint
          ? `To go back to before it: npx db-rewind restore ${owner} ${checkpoint.name}`
          : 'Its data is on tmpfs, so there is no checkpoint to go back to.';
        return [{ written, message: `${what} ${way}` }];
      }),
    );
    return {
      written: verdicts.flat().some(({ written }) => written),
      messages: [...losses, ...verdicts.flat().map(({ message }) => message)],
    };
  }
}
