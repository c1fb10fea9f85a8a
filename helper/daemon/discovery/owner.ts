import type { ContainerSummary } from '../docker/containers';

/** Whom snapshots belong to. It is made of names, which outlive containers and volumes. */
export interface Owner {
  owner: string;
  container: string;
  project?: string;
  service?: string;
  folder?: string;
}

export function ownerOf({ name, labels }: ContainerSummary): Owner {
  const compose = (key: string): string | undefined => labels[`com.docker.compose.${key}`];
  const [project, service, oneOff] = [compose('project'), compose('service'), compose('oneoff')];
  // An image that Compose built hands its labels down to containers that Compose never ran.
  const inherited = oneOff === undefined && compose('version') !== undefined;
  if (!project || !service || inherited || oneOff?.toLowerCase() === 'true') {
    return { owner: name, container: name };
  }
  const number = compose('container-number') ?? '1';
  const owner = `${project}/${service}${number === '1' ? '' : `/${number}`}`;
  return { owner, container: name, project, service, folder: compose('project.working_dir') };
}
