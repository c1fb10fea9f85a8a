// Turns what a user typed into containers or owners. Docker is never asked to guess.
import { RewindError, type Candidate, type Selector } from '../../protocol';
import type { Context } from '../context/context';
import { listContainers, type ContainerSummary } from '../docker/containers';
import { readCatalog } from '../store/catalog';
import type { Store } from '../store/store';
import { listSome } from '../util/list-some';
import { ownerOf, type Owner } from './owner';

const SHORTEST_ID = 12;

export function findContainer(all: ContainerSummary[], ref: string): ContainerSummary | undefined {
  const byOwner = all.filter((container) => ownerOf(container).owner === ref);
  return (
    all.find(({ name }) => name === ref || `/${name}` === ref) ??
    all.find(({ id }) => ref.length >= SHORTEST_ID && id.startsWith(ref)) ??
    byOwner.find(({ state }) => state !== 'stopped') ??
    byOwner[0]
  );
}

export function requireContainer(all: ContainerSummary[], ref: string): ContainerSummary {
  const found = findContainer(all, ref);
  if (found) return found;
  throw noSuchContainer(ref, all.map(ownerOf));
}

/** One container for each of the project's owners. */
export function requireProject(all: ContainerSummary[], project: string): ContainerSummary[] {
  const owners = all.map(ownerOf);
  const names = new Set(
    owners.filter((each) => each.project === project).map(({ owner }) => owner),
  );
  if (names.size === 0) throw noSuchProject(project, owners);
  return [...names].sort().map((owner) => requireContainer(all, owner));
}

export function checkSelector({ container, project }: Selector): void {
  if ((container === undefined) !== (project === undefined)) return;
  throw new RewindError(
    'invalidRequest',
    'A request needs a container or a project.',
    'Give one of them.',
  );
}

/** For work on snapshots alone, which goes on after their container has been removed. */
export async function resolveOwners(
  context: Context,
  store: Store,
  selector: Selector,
): Promise<string[]> {
  checkSelector(selector);
  const all = await listContainers(context.docker);
  const { container: ref = '', project } = selector;
  const container = project === undefined ? findContainer(all, ref) : undefined;
  if (container) return [ownerOf(container).owner];

  const remembered = (await readCatalog(store)).map(({ manifest }) => manifest);
  const known: Owner[] = [...all.map(ownerOf), ...remembered.filter(({ owner }) => owner)];
  if (project !== undefined) {
    const owners = known.filter((each) => each.project === project).map(({ owner }) => owner);
    if (owners.length === 0) throw noSuchProject(project, known);
    return [...new Set(owners)];
  }
  const gone = known.find((each) =>
    [each.owner, each.container, `/${each.container}`].includes(ref),
  );
  if (gone && !known.some(({ service }) => service === ref)) return [gone.owner];
  throw noSuchContainer(ref, known, gone && { ref: `/${gone.container}` });
}

function noSuchContainer(ref: string, known: Owner[], namesake?: Candidate): RewindError {
  const services = known.filter(({ service }) => service === ref);
  const candidates = distinct([
    ...services.map(({ owner, project, folder }) => ({ ref: owner, project, folder })),
    ...(namesake ? [namesake] : []),
  ]);
  const refs = candidates.map((each) => each.ref).join(', ');
  if (candidates.length > 1) {
    return new RewindError(
      'ambiguousTarget',
      `"${ref}" could be any of: ${refs}.`,
      'Give one of those, or run this from the project’s folder.',
      { candidates },
    );
  }
  const names = [...new Set(known.map(({ container }) => container))].sort();
  const hint = refs
    ? `For the Compose service, say ${refs}, or run this from its project’s folder.`
    : names.length > 0
      ? `Containers: ${listSome(names)}. An id needs at least ${SHORTEST_ID} characters.`
      : 'Docker has no containers. Start your database, then try again.';
  return new RewindError('containerNotFound', `There is no container "${ref}".`, hint, {
    candidates,
  });
}

function noSuchProject(name: string, known: Owner[]): RewindError {
  const candidates = distinct(
    known.flatMap(({ project, folder }) => (project ? [{ ref: project, project, folder }] : [])),
  );
  return new RewindError(
    'containerNotFound',
    name === '.'
      ? 'No single Compose project belongs to this folder.'
      : `There is no Compose project "${name}".`,
    candidates.length > 0
      ? `Projects: ${listSome(candidates.map(({ ref }) => ref))}.`
      : 'Start it with "docker compose up -d", then try again.',
    name === '.' ? { candidates } : {},
  );
}

const distinct = (candidates: Candidate[]): Candidate[] =>
  candidates.filter(({ ref }, index) => candidates.findIndex((each) => each.ref === ref) === index);

/** As `resolveOwners`, but a request may name nothing: undefined then stands for every owner. */
export async function ownersNamed(
  context: Context,
  store: Store,
  { container, project }: Selector,
): Promise<string[] | undefined> {
  if (container === undefined && project === undefined) return undefined;
  return resolveOwners(context, store, { container, project });
}
