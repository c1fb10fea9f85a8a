import type { Contents } from '../contents';
import type { ReadFile, TableResolver } from '../tables';

/** What `diff` needs to say more than which files differ. */
export interface Comparing {
  /** For an engine whose data can be compared, on forks. */
  contents?: Contents;
  /** Makes the function that tells which table a file belongs to. */
  tableResolver?(read: ReadFile): TableResolver;
  /** A warning for every comparison in which a side is not a cleanly stopped snapshot. */
  diffCaveat?: string;
}
