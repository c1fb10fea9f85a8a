// A fork's files as its tracker uses them. A reset comes before every test, so folders stay open.
import type { BigIntStats } from 'node:fs';
import { MountedFiles } from '../discovery/mounted-files';
import type { ForkFiles } from '../engines/capabilities/tracking';
import { Directory, ifPresent } from '../store/directory';
import { moveFiles, rewriteFiles } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import type { ForkTrees, Source } from './trees';

interface Place {
  live: Directory;
  source: Directory;
  /** Out of the server's sight. */
  holder: Directory;
  reflinks: boolean;
}

/** For one tracker. Nothing may be under way when it is closed. */
export class OpenFolders extends MountedFiles {
  private readonly parents = new Map<string, Directory>();
  private readonly places = new Map<Source, Map<string, Place>>();
  private readonly opened: Directory[] = [];

  constructor(private readonly trees: ForkTrees) {
    super(trees.files.mounts);
  }

  backTo(origin: Source): ForkFiles {
    return {
      replace: async (folder, isWanted, { drop, settle }) => {
        const { live, source, holder, reflinks } = await this.placeOf(origin, folder);
        const names = (await live.list()).filter(isWanted);
        await moveFiles(live, holder, names, { replace: true });
        await drop();
        const settled = settle();
        await mapSettled<Promise<unknown>, unknown>(
          [settled, rewriteFiles(source, holder, names, reflinks)],
          (step) => step,
        );
        await moveFiles(holder, live, names, { replace: false });
        return settled;
      },
    };
  }

  close(): void {
    for (const each of this.opened.splice(0)) each[Symbol.dispose]();
  }

  protected override statIn(parent: Directory, name: string): Promise<BigIntStats | undefined> {
    return Promise.resolve(parent.statNow(name));
  }

  protected override async inFolder<T>(
    hostPath: string,
    work: (folder: Directory) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const folder =
      this.parents.get(hostPath) ?? this.keep(await ifPresent(Directory.open(hostPath)));
    if (folder) this.parents.set(hostPath, folder);
    return folder && work(folder);
  }

  private async placeOf(origin: Source, folder: string): Promise<Place> {
    const { trees, places } = this;
    const known = places.get(origin) ?? new Map<string, Place>();
    let place = known.get(folder);
    if (place) return place;
    const live = this.keep(await this.open(folder));
    const source = this.keep(await trees.filesOf(origin.trees).open(folder));
    const { holder, reflinks = false } = await trees.holderOf(folder);
    this.keep(holder);
    if (!live || !source) throw new Error(`${folder} is gone`);
    places.set(origin, known.set(folder, (place = { live, source, holder, reflinks })));
    return place;
  }

  private keep(folder?: Directory): Directory | undefined {
    if (folder) this.opened.push(folder);
    return folder;
  }
}
