// Putting single files of a fork back while its server runs.
import type { ForkFiles } from '../engines/capabilities/tracking';
import type { Objection } from '../engines/engine';
import { ifPresent } from '../store/directory';
import { newId } from '../store/store';
import { mapSettled } from '../util/map-settled';
import type { ForkTrees, Source } from './trees';

/** Without reflinks, a reset of all files is the quicker way for more: it writes only what differs. */
const MAX_COPIED_BYTES = 64n << 20n;

export const filesOf = (trees: ForkTrees, origin: Source): ForkFiles => ({
  async replace(folder, isWanted, { drop, settle }): Promise<Objection> {
    using live = await trees.files.open(folder);
    using source = await trees.filesOf(origin.trees).open(folder);
    const { holder, reflinks } = await trees.holderOf(folder);
    using aside = holder;
    if (!live || !source) return 'a folder of its data is gone';
    const present = (await live.list()).filter(isWanted);
    const stats = await mapSettled(present, (name) => ifPresent(source.stat(name)));
    if (!reflinks && stats.reduce((sum, each) => sum + (each?.size ?? 0n), 0n) > MAX_COPIED_BYTES)
      return 'a large table was written to, on a filesystem without reflinks';
    const names = present.filter((_, index) => stats[index]);
    // A failure may have left earlier ones.
    const prefix = newId();
    await mapSettled(names, (name) => live.link(name, aside, prefix + name));
    await drop();
    const refills = names.map((name) => aside.overwrite(prefix + name, source, name));
    await mapSettled([settle(), ...refills], (step) => step);
    // Unlike a rename, this fails if the server has yet to delete the file.
    await mapSettled(names, (name) => aside.link(prefix + name, live, name));
    await mapSettled(names, (name) => aside.unlink(prefix + name));
    return undefined;
  },
});
