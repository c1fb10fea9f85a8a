import { RewindError } from '../../protocol';
import type { Context } from '../context/context';
import { examineById, type ExaminedContainer } from '../discovery/examine';
import { ownerOf } from '../discovery/owner';
import { isToolContainer } from '../discovery/project';
import { checkSelector, requireContainer, requireProject } from '../discovery/resolve';
import { listContainers, type ContainerSummary } from '../docker/containers';
import { generic } from '../engines/generic';
import { ENGINE_LABEL, Evidence } from '../engines/recognise';
import { explainRemoved } from '../forks/parent';
import { addressesOf } from '../forks/parent-addresses';
import type { StoreVerb } from './context';

export const parents: StoreVerb<'parents'> = async (scope, params) => {
  const { context } = scope;
  checkSelector(params);
  const { container = '', project } = params;
  const all = await listContainers(context.docker);
  const find = async (): Promise<(ExaminedContainer | undefined)[]> =>
    project === undefined
      ? [await examineById(context, requireContainer(all, container).id)]
      : Promise.all(requireProject(all, project).map((each) => ifDatabase(context, each)));
  const found = await find().catch(async (error: unknown) => {
    throw project === undefined ? await explainRemoved(scope, container, error) : error;
  });
  const databases = found.filter((each) => each !== undefined);
  if (databases.length === 0)
    throw new RewindError(
      'noData',
      `${project ?? container} has no database to fork.`,
      'Start it with "docker compose up -d", or name one container.',
    );
  const caller = all.find(({ id }) => id === params.caller);
  return Promise.all(
    databases.map(async (database) => ({
      owner: ownerOf(database.container).owner,
      container: database.container.name,
      engine: database.engine.name,
      ...(await addressesOf(context.docker, database, caller)),
    })),
  );
};

async function ifDatabase(
  context: Context,
  service: ContainerSummary,
): Promise<ExaminedContainer | undefined> {
  if (service.labels[ENGINE_LABEL] === 'none') return undefined;
  const examined = await examineById(context, service.id);
  if (!examined || examined.engine === generic || examined.evidence <= Evidence.files)
    return undefined;
  return (await isToolContainer(examined)) ? undefined : examined;
}
