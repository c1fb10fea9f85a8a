// All that is needed to start a fork's server. It is read once, so the parent may change afterwards.
import type { Scope } from '../context/scope';
import { mountsOf } from '../discovery/compatibility';
import type { DataMount } from '../discovery/data-mounts';
import { planOtherFiles, type OtherFiles } from '../discovery/other-files';
import type { Target } from '../discovery/plan';
import { readBlueprint, type Blueprint } from '../docker/fork-containers';
import type { Parent } from './parent';

/** Its store stays open for as long as the fork lives. */
export interface Template extends Scope {
  /** The fork's name. */
  name: string;
  parent: Target;
  /** The parent's data mounts that the fork has trees for, in the order of those. */
  mounts: DataMount[];
  blueprint: Blueprint;
  otherFiles: OtherFiles;
  /** How long a server may take to answer. */
  readyLimitMs?: number;
}

export async function makeTemplate(
  given: Pick<Template, 'context' | 'store' | 'name' | 'readyLimitMs'>,
  { target: parent, manifest }: Parent,
): Promise<Template> {
  const { docker } = given.context;
  const { container, engine } = parent.database;
  const mounts = manifest ? mountsOf(parent, manifest) : parent.mounts;
  const [blueprint, otherFiles] = await Promise.all([
    readBlueprint(docker, container.id, container.imageId),
    planOtherFiles(docker, parent.database, mounts),
  ]);
  const { Entrypoint, Cmd } = blueprint.options;
  const version = engine.compatibility.serverVersion(container) ?? manifest?.engineVersion;
  Cmd.push(...(engine.forking?.extraArguments?.(Entrypoint, Cmd, version) ?? []));
  return { ...given, parent, mounts, blueprint, otherFiles };
}
