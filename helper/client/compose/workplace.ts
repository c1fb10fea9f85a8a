// Which Compose project a client's folder means. The helper cannot say, because it is never told a
// client's paths: it offers candidates, and the client chooses.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { Candidate, Peer } from '../../protocol';
import { attempt } from '../files';
import { checkoutOf, repositoryOf } from '../git';
import type { Variables } from '../redirect/routes';
import { seenFrom } from './own-container';
import { composeProjectIn, projectName, type ComposeProject } from './project';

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
    const isLinked =
      shown !== this.here && canonical(checkoutOf(shown) ?? '/') === (this.checkout ?? '/');
    this.project =
      (isLinked ? composeProjectIn(shown, env) : undefined) ?? composeProjectIn(this.here, env);
    this.home = this.project?.folder && canonical(this.project.folder);
  }

  /**
   * The one that is meant here, if any is. `projects` are all that have containers, candidates or
   * not. What has a container comes first, so that every verb means the same project.
   */
  choose(candidates: Candidate[], projects: string[] = []): Candidate | undefined {
    const isUp = this.project !== undefined && projects.includes(this.project.name);
    const [best = []] = [false, true]
      .map((removed) =>
        candidates
          .filter((each) => (each.removed ?? false) === removed)
          .map((candidate) => ({ candidate, folder: this.locate(candidate.folder) })),
      )
      .flatMap((placed) => [
        this.byName(placed),
        this.ofDevContainer(placed),
        isUp ? [] : this.byFolder(placed),
      ])
      .filter((each) => each.length > 0);
    const [first, ...rest] = best.map(({ candidate }) => candidate);
    return rest.every(({ ref }) => ref === first?.ref) ? first : undefined;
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
    if (own.length > 0) return own;
    return named.filter(({ candidate, folder }) => {
      // A name that was given on purpose may stand for a stack that another checkout started.
      if (namedBy === 'variable') return true;
      if (folder === undefined) return this.mayBeOwn(candidate);
      return namedBy === 'file' && !candidate.removed && this.isTwinOf(folder);
    });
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
    return above.length > 0 || project
      ? above.filter(({ folder }) => folder.length === nearest)
      : known.filter(({ folder }) => contains(here, folder));
  }

  private locate(folder?: string): string | undefined {
    if (folder === undefined) return undefined;
    const local = (this.container && seenFrom(this.container, folder)) ?? folder;
    return isAbsolute(local) && exists(local) ? canonical(local) : undefined;
  }

  /** A folder that is not here may be this project's before a move, or on the engine's machine. */
  private mayBeOwn({ project, folder }: Candidate): boolean {
    const { container, here, checkout, home = here } = this;
    if (folder === undefined || project === container?.project) return true;
    // In a container that mounts this project from the host, a folder that it does not is another's.
    const isMounted = container?.mounts.some(
      ({ source, destination }) => contains(destination, here) && !source.endsWith('/_data'),
    );
    if (isMounted) return false;
    if (this.project?.namedBy !== 'folder') return true;
    // Many projects have a folder such as "docker", so the way to it must be the same too.
    const way = relative(dirname(checkout ?? home), home).split(sep);
    return (
      folder.split(/[\\/]/).slice(-way.length).join().toLowerCase() === way.join().toLowerCase()
    );
  }

  /** Whether that is this project's folder in another worktree of its repository. */
  private isTwinOf(folder: string): boolean {
    const { here, checkout, home = here } = this;
    const theirs = checkoutOf(folder);
    if (!checkout || !theirs || relative(theirs, folder) !== relative(checkout, home)) return false;
    const repository = repositoryOf(here);
    return repository !== undefined && repository === repositoryOf(folder);
  }
}

/** A folder that this user may not enter is there all the same. */
function exists(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EACCES';
  }
}

function contains(outer: string, inner: string): boolean {
  const path = relative(outer, inner);
  return path.split(sep)[0] !== '..' && !isAbsolute(path);
}

/** The system's own call also settles the case of a path, where that does not count. */
const canonical = (path: string): string =>
  attempt(() => realpathSync.native(path)) ?? resolve(path);
