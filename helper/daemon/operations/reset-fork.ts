import { describeFork } from '../forks/describe';
import { readEntry } from '../store/catalog';
import { manifestFile } from '../store/manifest';
import type { VerbHandler } from './context';

export const resetFork: VerbHandler<'resetFork'> = async (context, params, operation) => {
  const fork = context.forks.require(params.fork);
  const outcome = await fork.reset(operation, params);
  const { manifest, template } = fork;
  const entry = manifest && (await readEntry(template.store, manifestFile(manifest)));
  const info = describeFork(fork, entry ? [entry] : []);
  return { ...info, ...outcome, snapshotDeleted: info.snapshot?.deleted, ...operation.timing() };
};
