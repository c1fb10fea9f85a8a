// Putting single files of a fork back while its server runs.
import type { ForkFiles } from '../engines/capabilities/tracking';
import type { Objection } from '../engines/engine';
import { ifPresent } from '../store/directory';
import { mapSettled } from '../util/map-settled';
import type { ForkTrees, Source } from './trees';

/** Without reflinks, a reset of all files is the quicker way for more: it writes only what differs. */
const MAX_COPIED_BYTES = 64n << 20n;

export const filesOf = (trees: ForkTrees, origin: Source): ForkFiles => ({
  async replace(folder, names, { forget, settle }): Promise<Objection> {
    using live = await trees.files.open(folder);
    using source = await trees.filesOf(origin.trees).open(folder);
    const { holder, reflinks } = await trees.holderOf(folder);
    using aside = holder;
    if (!live || !source) return 'a folder of its data is gone';
    const stats = await mapSettled(names, (name) => ifPresent(source.stat(name)));
    if (!reflinks && stats.reduce((sum, each) => sum + (each?.size ?? 0n), 0n) > MAX_COPIED_BYTES)
      return 'a large table was written to, on a filesystem without reflinks';
    await mapSettled(names, (name) => ifPresent(live.rename(name, aside, name)));
    await forget();
    const kept = names.filter((_, index) => stats[index]);
    const refill = (name: string): Promise<void> =>
      kept.includes(name) ? aside.overwrite(name, source) : aside.unlink(name);
    await mapSettled([settle(), mapSettled(names, refill)], (step) => step);
    await mapSettled(kept, (name) => aside.rename(name, live, name));
    return undefined;
  },
});
