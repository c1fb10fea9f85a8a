// Which Compose project a client's folder means. The helper cannot say, because it is never told a
// client's paths: it offers candidates, and the client chooses.
import { existsSync, realpathSync } from 'node:fs';
import { basename, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { Candidate, Peer } from '../../protocol';
import { checkoutOf, repositoryOf } from '../git';
import { seenFrom } from './own-container';
import { composeProjectIn, projectName, type ComposeProject } from './project';
import type { Variables } from './settings-file';

/** A candidate, with its folder as this process sees it. That is unset if it is not there. */
interface Placed {
  candidate: Candidate;
  folder?: string;
}

export class Workplace {
  /** What "docker compose" would choose here. */
  readonly project?: ComposeProject;
  private readonly here: string;
  private readonly checkout?: string;
  private readonly home?: string;

  constructor(
    readonly folder: string,
    /** The container that this process runs in, if any. */
    private readonly container?: Peer,
    env: Variables = process.env,
  ) {
    this.here = canonical(folder);
    this.checkout = checkoutOf(this.here);
    // Compose goes by the path that the shell shows, which names a project after a link to it.
    const shown = env.PWD && canonical(env.PWD) === this.here ? env.PWD : resolve(folder);
    const project = composeProjectIn(shown, env);
    const isInside = canonical(checkoutOf(shown) ?? '/') === (this.checkout ?? '/');
    this.project = project && isInside ? project : composeProjectIn(this.here, env);
    this.home = this.project?.folder && canonical(this.project.folder);
  }

  /** The one that is meant here, if any is. Of equals, the first. */
  choose(candidates: Candidate[]): Candidate | undefined {
    const placed = candidates.map((candidate) => ({
      candidate,
      folder: this.locate(candidate.folder),
    }));
    const found = [this.byName(placed), this.ofDevContainer(placed), this.byFolder(placed)];
    const best = found.find((each) => each.length > 0)?.map(({ candidate }) => candidate) ?? [];
    return best.every(({ ref }) => ref === best[0]?.ref) ? best[0] : undefined;
  }

  /** Whether a project's folder lies further down in this checkout, as in a monorepo. */
  hasBelow({ folder }: Pick<Candidate, 'folder'>): boolean {
    const local = this.locate(folder);
    return (
      local !== undefined &&
      local !== this.home &&
      contains(this.here, local) &&
      checkoutOf(local) === this.checkout
    );
  }

  private byName(placed: Placed[]): Placed[] {
    const { name, namedBy } = this.project ?? {};
    const named = placed.filter(
      ({ candidate }) => name !== undefined && candidate.project === name,
    );
    const own = named.filter(({ folder }) => folder !== undefined && folder === this.home);
    // A name that was given on purpose may stand for a stack that another checkout started.
    const shared = named.filter(
      ({ candidate: { removed }, folder }) =>
        !removed &&
        (namedBy === 'variable' ||
          (namedBy === 'file' && folder !== undefined && this.sharesRepository(folder))),
    );
    // A folder that is not here has been moved, or is on another machine.
    const unplaced = named.filter(
      ({ candidate, folder }) => folder === undefined && !this.isKnownElsewhere(candidate),
    );
    const isUp = ({ candidate }: Placed): boolean => !candidate.removed;
    const tiers = [own.filter(isUp), shared, own, unplaced.filter(isUp), unplaced];
    return tiers.find((each) => each.length > 0) ?? [];
  }

  /** The tools for Dev Containers name a project by rules of their own. */
  private ofDevContainer(placed: Placed[]): Placed[] {
    const { container, project, checkout, here, home } = this;
    if (project?.namedBy === 'variable') return [];
    const top = checkout ?? here;
    if (container?.project === undefined) {
      const name = projectName(`${basename(top)}_devcontainer`);
      if (!existsSync(join(top, '.devcontainer')) || (home ?? top) !== top) return [];
      return placed.filter(
        ({ candidate, folder }) => candidate.project === name && folder === undefined,
      );
    }
    const mount = container.mounts
      .map(({ destination }) => destination)
      .filter((destination) => contains(destination, here))
      .sort((a, b) => b.length - a.length)[0];
    const folder = this.locate(container.folder) ?? mount;
    const isItsWorkspace =
      folder !== undefined &&
      mount !== undefined &&
      checkoutOf(folder) === checkout &&
      contains(home ?? folder, folder);
    if (!isItsWorkspace) return [];
    return placed.filter(({ candidate }) => candidate.project === container.project);
  }

  /** For a stack that was started with -p or -f: the nearest at or above, or else those below. */
  private byFolder(placed: Placed[]): Placed[] {
    const { project, here, home } = this;
    if (project && project.namedBy !== 'folder') return [];
    const known = placed.flatMap(({ candidate, folder }) =>
      folder !== undefined && checkoutOf(folder) === this.checkout ? [{ candidate, folder }] : [],
    );
    const above = known.filter(
      ({ folder }) => contains(folder, here) && contains(home ?? folder, folder),
    );
    const nearest = Math.max(...above.map(({ folder }) => folder.length));
    const best =
      above.length > 0 || project
        ? above.filter(({ folder }) => folder.length === nearest)
        : known.filter(({ folder }) => contains(here, folder));
    const up = best.filter(({ candidate }) => !candidate.removed);
    return up.length > 0 ? up : best;
  }

  private locate(folder?: string): string | undefined {
    if (folder === undefined) return undefined;
    const local = (this.container && seenFrom(this.container, folder)) ?? folder;
    return isAbsolute(local) && existsSync(local) ? canonical(local) : undefined;
  }

  /** In a container that mounts this project from the host, a folder that it does not is another's. */
  private isKnownElsewhere({ project, folder }: Candidate): boolean {
    const { container, here } = this;
    if (!container || folder === undefined || project === container.project) return false;
    return (
      seenFrom(container, folder) === undefined &&
      container.mounts.some(
        ({ source, destination }) => contains(destination, here) && !source.endsWith('/_data'),
      )
    );
  }

  private sharesRepository(folder: string): boolean {
    const own = repositoryOf(this.here);
    return own !== undefined && own === repositoryOf(folder);
  }
}

function contains(outer: string, inner: string): boolean {
  const path = relative(outer, inner);
  return path.split(sep)[0] !== '..' && !isAbsolute(path);
}

/** The system's own call also settles the case of a path, where that does not count. */
function canonical(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return resolve(path);
  }
}
