// A digest of the inputs of a prepared snapshot that only the helper can see.
import { createHash } from 'node:crypto';
import type { Context } from '../../context/context';
import { findInitServices } from '../../discovery/init-services';
import type { Docker } from '../../docker/client';
import type { Container } from '../../docker/containers';
import { digestPath } from '../../docker/files';
import { INIT_SCRIPTS } from '../../engines/settings';
import { DATABASE_LABEL } from '../../forks/access';
import { planOtherFiles } from '../../discovery/other-files';
import type { Parent } from '../../forks/parent';

/** `inputs` is the client's own digest. */
export async function digestOf(
  context: Context,
  { target: { database, mounts }, manifest }: Parent,
  inputs: string,
): Promise<string> {
  const { docker } = context;
  const { container } = database;
  // Writable mounts are skipped, because they hold logs or backups, which change all the time.
  const readable = (await planOtherFiles(docker, database, mounts)).mounts
    .filter(({ ReadOnly }) => ReadOnly)
    .map(({ Target }) => Target);
  const services = manifest ? [] : await findInitServices(context, database);
  const containerInputs = await Promise.all([
    inputsOf(docker, container, readable, manifest ? [] : [INIT_SCRIPTS]),
    ...services.map((service) => {
      const binds = service.mounts.filter(({ type }) => type === 'bind');
      const paths = binds.map(({ destination }) => destination);
      return inputsOf(docker, service, paths, []);
    }),
  ]);
  return createHash('sha256')
    .update(
      JSON.stringify([inputs, manifest?.id, container.labels[DATABASE_LABEL], containerInputs]),
    )
    .digest('hex');
}

/** A mount counts if it holds settings, or if the container or one of its `scripts` names it. */
async function inputsOf(
  docker: Docker,
  container: Container,
  mounts: string[],
  scripts: string[],
): Promise<unknown> {
  const { imageId, command, env, healthCheck } = container;
  const settings = JSON.stringify([imageId, command, Object.entries(env).sort(), healthCheck]);
  const digests: string[] = [];
  let [named, due] = [settings, scripts];
  let left = mounts.filter((path) => !path.startsWith(INIT_SCRIPTS));
  do {
    for (const path of due) {
      const { digest, text } = await digestPath(docker, container, path);
      digests.push(digest);
      named += text;
    }
    const names = named;
    const found = left.filter((path) => /\/etc\/|\.\w+$/.test(path) || names.includes(path));
    [due, left] = [found, left.filter((path) => !found.includes(path))];
  } while (due.length > 0);
  return [settings, digests];
}
