import { RecentMap } from '../util/recent-map';

/** A run that is forgotten counts as one whose end nobody saw. */
const MOST_REMEMBERED = 256;
/** After this long without a restore, a runner is probably in watch mode while a person works. */
const LONGEST_RUN_MS = 10 * 60_000;

interface Restored {
  at: number;
  /** Notes where the writes to the data have got to. It must not reject. */
  noteEnd: () => Promise<void>;
}

interface TestRun {
  isOpen: boolean;
  /** The latest restore of each owner. */
  restored: Map<string, Restored>;
  ended?: Promise<unknown>;
}

const isRecent = ({ at }: Restored): boolean => Date.now() - at < LONGEST_RUN_MS;

/**
 * The runs of tests that have had data restored. What is written while one is open is taken for the
 * tests' own, and what is written after its end for a person's.
 */
export class TestRuns {
  private readonly runs = new RecentMap<string, TestRun>(MOST_REMEMBERED);

  /** False if it was open already. */
  begin(name: string): boolean {
    const run = this.runOf(name);
    return !run.isOpen && (run.isOpen = true);
  }

  /** A run can restore before it has begun. */
  addRestore(name: string, owner: string, noteEnd: Restored['noteEnd']): void {
    this.runOf(name).restored.set(owner, { at: Date.now(), noteEnd });
  }

  async end(name: string): Promise<void> {
    const run = this.runs.get(name);
    if (run?.isOpen) {
      run.isOpen = false;
      const recent = [...run.restored.values()].filter(isRecent);
      run.ended = Promise.all(recent.map(({ noteEnd }) => noteEnd()));
      run.restored.clear();
    }
    await run?.ended;
  }

  /** Whether an owner's data is still this run's alone. After false, any end has been noted. */
  async isUnderWay(name: string, owner: string): Promise<boolean> {
    const run = this.runs.get(name);
    const restored = run?.restored.get(owner);
    if (run?.isOpen && restored) return isRecent(restored);
    await run?.ended;
    return false;
  }

  private runOf(name: string): TestRun {
    return this.runs.set(name, this.runs.get(name) ?? { isOpen: false, restored: new Map() });
  }
}
