import type { Params, ResetResult } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { forksOf } from '../forks/registry';
import { ifPresent } from '../store/directory';
import { manifestFile } from '../store/manifest';

export async function resetFork(
  context: Context,
  params: Params<'resetFork'>,
  operation: Operation,
): Promise<ResetResult> {
  const fork = forksOf(context).require(params.fork);
  const outcome = await fork.reset(operation, params);
  const { manifest, template } = fork;
  const isPublished =
    manifest && (await ifPresent(template.store.manifests.stat(manifestFile(manifest))));
  const snapshotDeleted = isPublished || !manifest ? undefined : true;
  return { ...fork.info, ...outcome, snapshotDeleted, ...operation.timing() };
}
