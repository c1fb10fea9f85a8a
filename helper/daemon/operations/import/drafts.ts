// Which container gets which part of an archive, and the manifest that each will have.
import { InvalidArchive, RewindError, type Params } from '../../../protocol';
import { checkName, unusedName } from '../../catalog/names';
import { readOwned } from '../../catalog/ownership';
import type { Context } from '../../context/context';
import type { DataMount } from '../../discovery/data-mounts';
import { newManifest } from '../../discovery/new-manifest';
import { placeInProject, type Owner } from '../../discovery/owner';
import { groupOf, makePlan, withSavedMounts, type Plan, type Target } from '../../discovery/plan';
import { checkSelector, requireContainer, requireProject } from '../../discovery/resolve';
import type { SavedMounts } from '../../discovery/saved-files';
import { listContainers } from '../../docker/containers';
import { generic } from '../../engines/generic';
import { PROJECT_FORMAT, type Description, type Part } from '../../store/archive/format';
import { newId } from '../../store/store';
import { MAIN_ROOT } from '../../store/tree-set';
import { first } from '../../util/first';
import { listSome } from '../../util/list-some';
import { mapSettled } from '../../util/map-settled';
import { isPipe, stemOf, type Draft, type ImportContext } from './context';

type Project = Extract<Description, { format: typeof PROJECT_FORMAT }>;
type Place = Pick<DataMount, 'destination' | 'subpath'>;

export async function requireTargets({ docker }: Context, params: Params<'import'>): Promise<void> {
  checkSelector(params);
  const all = await listContainers(docker);
  if (params.project === undefined) requireContainer(all, params.container ?? '');
  else requireProject(all, params.project);
}

export async function draftArchive(
  importing: ImportContext,
  description: Description | undefined,
): Promise<Draft[]> {
  const { params } = importing;
  if (description?.format === PROJECT_FORMAT) {
    return params.project === undefined
      ? [await draftOneService(importing, description)]
      : draftProject(importing, description);
  }
  const target = await singleTarget(importing, description);
  const places = description?.mounts ?? [await mountToFill(target, params.mount)];
  return [await draft(importing, target, places, description)];
}

/** Redirects one database's import from a project to the only service that it can be for. */
export async function narrowToDatabase(
  importing: ImportContext,
  description: Description | undefined,
): Promise<void> {
  const { project } = importing.params;
  if (project === undefined || description?.format === PROJECT_FORMAT) return;
  const { targets } = await planFor(importing, () => undefined);
  const alike = targets.filter(({ database: { engine } }) =>
    description ? engine.name === description.engine : engine !== generic || targets.length === 1,
  );
  const [only, ...more] = alike;
  if (!only || more.length > 0)
    throw new InvalidArchive(
      `holds one database, and ${only ? 'could be for several services' : 'is for no service'} of the project ${project}`,
      `Import it into one container: ${listSome((only ? alike : targets).map(({ owner }) => owner))}.`,
    );
  importing.params = { ...importing.params, project: undefined, container: only.container };
}

export const singleTarget = async (importing: ImportContext, part?: Part): Promise<Target> =>
  first((await planFor(importing, () => savedMountsOf(part, importing.params.mount))).targets);

export async function draft(
  { store, params }: ImportContext,
  target: Target,
  places: Place[],
  part?: Part,
): Promise<Draft> {
  const mounts = places.map(({ destination, subpath }) => ({
    destination,
    subpath,
    // The fallback is never used: checkCompatible refuses a mount that the container lacks.
    depot:
      target.mounts.find((each) => each.destination === destination)?.snapshotRoot ?? MAIN_ROOT,
  }));
  const fallback = isPipe(params)
    ? unusedName('', await readOwned(store, [target]))
    : stemOf(params);
  const { engineVersion, branch, image = '', imageId = '', mode = 'freeze' } = part ?? {};
  const takenAt = Date.parse(part?.createdAt ?? '');
  const manifest = await newManifest(target, [], {
    id: newId(),
    name: checkName(params.name ?? part?.name ?? fallback),
    kind: 'manual',
    imported: { takenAt: takenAt ? new Date(takenAt).toISOString() : undefined },
    method: 'read_write',
    mounts,
    engineVersion,
    branch,
    image,
    imageId,
    mode,
    leftOut: savedMountsOf(part).leftOut,
    ...(part && { engine: part.engine, dataPath: part.dataPath }),
  });
  return { target, manifest, part };
}

/** The mount that a plain tar's files belong in. */
export async function mountToFill(target: Target, wanted?: string): Promise<DataMount> {
  const { database, mounts } = target;
  const destination = wanted ?? (await database.files.locate(database.dataPath)).mount?.destination;
  const home =
    mounts.find((each) => each.destination === destination) ??
    (wanted === undefined && mounts.length === 1 ? mounts[0] : undefined);
  if (home) return home;
  throw new RewindError(
    'invalidRequest',
    wanted === undefined
      ? `${target.container} has several data mounts, and a plain tar holds only one.`
      : `${target.container} has no data mount at ${wanted}.`,
    `Name one with --mount: ${mounts.map((each) => each.destination).join(', ')}.`,
  );
}

async function draftProject(importing: ImportContext, description: Project): Promise<Draft[]> {
  const { params, operation } = importing;
  const { services, name, together } = description;
  const partFor = (owner: Owner): Part | undefined =>
    services.find(({ service }) => service === placeInProject(owner));
  const { targets, bystanders } = await planFor(importing, (owner) => {
    const part = partFor(owner);
    return part && savedMountsOf(part);
  });
  const lacking = (owners: Owner[]): string[] =>
    services.filter((part) => !owners.map(partFor).includes(part)).map(({ service }) => service);
  const absent = lacking([...targets, ...bystanders]);
  const skipped = lacking(targets);
  if (absent.length > 0 || skipped.length === services.length) {
    throw new RewindError(
      'incompatible',
      `The project ${params.project ?? ''} has no container with data for ${listSome(skipped)}, which the archive holds.`,
      'Bring every service up, those of its profiles too. Or leave out --project, and import into one container at a time.',
    );
  }
  leaveOut(importing, skipped);
  const filled = targets.filter(partFor);
  const unfilled = targets.filter((each) => !filled.includes(each)).map(({ owner }) => owner);
  if (unfilled.length > 0) operation.warn(`The archive has nothing for ${listSome(unfilled)}.`);
  const group = together ? groupOf(params, filled.length) : {};
  return mapSettled(filled, async (target) => {
    const part = partFor(target);
    const made = await draft(importing, target, part?.mounts ?? [], part);
    Object.assign(made.manifest, group, { name: checkName(params.name ?? name) });
    return made;
  });
}

/** Picks the archive's service with the container's name, or else the only one of its engine. */
async function draftOneService(importing: ImportContext, { services }: Project): Promise<Draft> {
  const plain = await singleTarget(importing);
  const alike = services.filter(({ engine }) => engine === plain.database.engine.name);
  const part =
    alike.find(({ service }) => service === placeInProject(plain)) ??
    (alike.length === 1 ? alike[0] : undefined);
  const names = services.map(({ service }) => service);
  if (!part) {
    throw new InvalidArchive(
      `holds a project, and which of its services (${listSome(names)}) is for ${plain.container} cannot be told`,
      'Import all of it with --project, or export that service alone.',
    );
  }
  leaveOut(
    importing,
    names.filter((name) => name !== part.service),
  );
  return draft(importing, await singleTarget(importing, part), part.mounts, part);
}

function leaveOut({ operation, leftOut }: ImportContext, services: string[]): void {
  leftOut.push(...services);
  if (services.length > 0) operation.warn(`Left out these services: ${listSome(services)}.`);
}

/** An older archive opens whole, even if it holds volumes that a snapshot would leave out today. */
function savedMountsOf(part: Part | undefined, mount?: string): SavedMounts {
  const places = part?.mounts ?? (mount === undefined ? [] : [{ destination: mount }]);
  const mounts = places.map(({ destination }) => ({ destination, depot: MAIN_ROOT }));
  return { id: newId(), mounts, leftOut: part && !part.selective ? undefined : [] };
}

const planFor = (
  { context, store, params: { container, project } }: ImportContext,
  savedFor: (owner: Owner) => SavedMounts | undefined,
): Promise<Plan> => makePlan({ context, store }, { container, project }, withSavedMounts(savedFor));
