// Turns what a user typed into containers or owners. Docker is never asked to guess.
import { RewindError, type Candidate, type Selector } from '../../protocol';
import { didYouMean } from '../../protocol/suggest';
import type { Scope } from '../context/scope';
import { listContainers, type ContainerSummary } from '../docker/containers';
import { readCatalog } from '../store/catalog';
import { ownerKey } from '../store/store';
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

type KnownOwner = Owner & Pick<Candidate, 'removed'>;

/** Finds owners by their containers or their snapshots, so it works after a container's removal. */
export async function resolveOwners(
  { context, store }: Scope,
  selector: Selector,
): Promise<Pick<Owner, 'owner' | 'folder'>[]> {
  checkSelector(selector);
  const all = await listContainers(context.docker);
  const { container: ref = '', project } = selector;
  const container = project === undefined ? findContainer(all, ref) : undefined;
  const present = container && ownerOf(container);
  if (present && (selector.folder ?? present.folder) === present.folder) return [present];

  const remembered = (await readCatalog(store)).map(({ manifest }) => manifest);
  const live = all.map(ownerOf);
  const known: KnownOwner[] = [
    ...live,
    ...remembered.map((each) => ({ ...each, removed: true as const })),
  ];
  // Only a folder from Docker's labels is used, so that a request cannot supply a path.
  const asked = known.find(({ folder }) => folder === selector.folder)?.folder;
  if (project !== undefined) {
    const inProject = (each: Owner): boolean => each.project === project;
    const owners = new Set(known.filter(inProject).map(({ owner }) => owner));
    if (owners.size === 0) throw noSuchProject(project, known);
    const isUp = live.some((each) => inProject(each) && (asked ?? each.folder) === each.folder);
    return [...owners].map((owner) => ({
      owner,
      folder: isUp
        ? (live.find((each) => each.owner === owner)?.folder ??
          asked ??
          live.find(inProject)?.folder)
        : asked,
    }));
  }
  if (present) return [{ owner: present.owner, folder: asked ?? present.folder }];
  const key = ownerKey(ref);
  // Owners are compared by key, because a damaged manifest may have lost its owner's name.
  const gone = known.find(
    (each) => ownerKey(each.owner) === key || [each.container, `/${each.container}`].includes(ref),
  );
  if (gone && !known.some(({ service }) => service === ref))
    return [{ owner: gone.owner, folder: asked }];
  throw noSuchContainer(ref, known, gone && { ref: `/${gone.container}` });
}

function noSuchContainer(ref: string, known: KnownOwner[], namesake?: Candidate): RewindError {
  const services = known
    .filter(({ service }) => service === ref)
    .map(({ owner, project, folder, removed }) => ({ ref: owner, project, folder, removed }));
  const candidates = distinct(namesake ? [...services, namesake] : services);
  const projects = [
    ...new Set(known.flatMap(({ project, removed }) => (!removed && project) || [])),
  ];
  const refs = refsOf(candidates).join(', ');
  if (refsOf(candidates).length > 1) {
    return new RewindError(
      'ambiguousTarget',
      `"${ref}" could be any of: ${refs}.`,
      'Give one of those, or run this from the project’s folder.',
      { candidates, projects },
    );
  }
  const names = [...new Set(known.map(({ container }) => container))].sort();
  const spellings = known.flatMap(({ service, container, owner }) =>
    [service ?? [], container, owner].flat(),
  );
  const hint = refs
    ? `For the Compose service, say ${refs}, or run this from its project’s folder.`
    : names.length > 0
      ? `${didYouMean(ref, spellings)}Containers: ${listSome(names)}. An id needs at least ${SHORTEST_ID} characters.`
      : 'Docker has no containers. Start your database, then try again.';
  return new RewindError('containerNotFound', `There is no container "${ref}".`, hint, {
    candidates,
    projects,
  });
}

function noSuchProject(name: string, known: KnownOwner[]): RewindError {
  const candidates = distinct(
    known.flatMap(({ project, folder, removed }) =>
      project ? [{ ref: project, project, folder, removed }] : [],
    ),
  );
  return new RewindError(
    'containerNotFound',
    name === '.'
      ? 'No single Compose project belongs to this folder.'
      : `There is no Compose project "${name}".`,
    candidates.length > 0
      ? `${didYouMean(name, refsOf(candidates))}Projects: ${listSome(refsOf(candidates))}.`
      : 'Start it with "docker compose up -d", then try again.',
    name === '.' ? { candidates } : {},
  );
}

const distinct = (candidates: Candidate[]): Candidate[] =>
  candidates.filter(
    ({ ref, folder }, index) =>
      candidates.findIndex((each) => each.ref === ref && each.folder === folder) === index,
  );

const refsOf = (candidates: Candidate[]): string[] => [
  ...new Set(candidates.map(({ ref }) => ref)),
];

/** As `resolveOwners`, but a request may name nothing: undefined then stands for every owner. */
export async function ownersNamed(
  scope: Scope,
  { container, project, folder }: Selector,
): Promise<Pick<Owner, 'owner' | 'folder'>[] | undefined> {
  if (container === undefined && project === undefined) return undefined;
  return resolveOwners(scope, { container, project, folder });
}
