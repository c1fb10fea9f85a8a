// A mark is a copy of a fork's data, which resets go back to in place of the snapshot. It holds
// what a test run has set up: in a global set-up, say, or in a suite's hooks.
import { CopyGroup } from '../servers/copy-group';
import { mapSettled } from '../util/map-settled';
import type { Template } from './template';
import { ForkTrees, type Source } from './trees';

/** Forks may share one, and it lasts until the last has released it. */
export class Mark {
  private users = 1;
  readonly source: Source = { trees: [], conversions: [], bytes: 0 };

  private constructor(
    private readonly trees: ForkTrees,
    private readonly store: Disposable,
  ) {}

  /** It shares the files that `live` still has as it got them from one of `sources`. */
  static async of(
    live: ForkTrees,
    template: Template,
    group: CopyGroup,
    sources: (Source | undefined)[],
  ): Promise<Mark> {
    // The template's own store closes with its fork.
    const store = await template.context.openStore();
    const mark = new Mark(new ForkTrees({ ...template, store }), store);
    try {
      await mapSettled([mark.trees.create(), group.flush()], (step) => step);
      const copies = await mark.trees.startMark(live, sources);
      await group.copy(live.directories, () => mapSettled(copies, (each) => each.finish()));
      mark.source.trees = mark.trees.directories;
      return mark;
    } catch (error) {
      await mark.release();
      throw error;
    }
  }

  share(): this {
    this.users++;
    return this;
  }

  async release(): Promise<void> {
    if (--this.users > 0) return;
    using _open = this.store;
    await this.trees.remove();
  }
}
