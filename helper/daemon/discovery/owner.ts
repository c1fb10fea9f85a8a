import type { ComposeFiles } from '../../protocol';
import type { ContainerSummary } from '../docker/containers';

/** Whom snapshots belong to. It is made of names, which outlive containers and volumes. */
export interface Owner {
  owner: string;
  container: string;
  project?: string;
  service?: string;
  folder?: string;
}

export const PROJECT_LABEL = 'com.docker.compose.project';

export function ownerOf(container: ContainerSummary): Owner {
  const { name, labels } = container;
  const compose = (key: string): string | undefined => labels[`com.docker.compose.${key}`];
  const project = projectOf(container);
  if (!project || compose('oneoff')?.toLowerCase() === 'true')
    return { owner: name, container: name };
  const [service, folder] = [compose('service'), compose('project.working_dir')];
  // Tools such as Supabase's group their containers as a project, and name no services.
  if (!service) return { owner: name, container: name, project, folder };
  const number = compose('container-number') ?? '1';
  const owner = `${project}/${service}${number === '1' ? '' : `/${number}`}`;
  return { owner, container: name, project, service, folder };
}

/** The owner's name without its project's, which stays the same if the project is renamed. */
export const placeInProject = ({ owner, project = '', service }: Omit<Owner, 'folder'>): string =>
  service === undefined ? owner : owner.slice(project.length + 1);

/** The files that "compose up" was given with -f and --env-file, or that it found by itself. */
export function composeFilesOf({ labels }: ContainerSummary): ComposeFiles | undefined {
  const [files, envFiles = []] = ['config_files', 'environment_file'].map((key) =>
    labels[`com.docker.compose.project.${key}`]?.split(',').filter(Boolean),
  );
  return files?.length ? { files, envFiles } : undefined;
}

/** Unlike `ownerOf`, this also gives the project of a container from "compose run". */
export function projectOf({ labels }: ContainerSummary): string | undefined {
  // An image that Compose built hands its labels down to containers that Compose never ran.
  const isInherited =
    !('com.docker.compose.oneoff' in labels) && 'com.docker.compose.version' in labels;
  return isInherited || labels[PROJECT_LABEL] === '' ? undefined : labels[PROJECT_LABEL];
}
