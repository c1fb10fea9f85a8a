// Refuses data that no server can start on during the import, so that no restore fails on it.
import { RewindError } from '../../../protocol';
import { openTrees } from '../../catalog/reading';
import { checkCompatible } from '../../discovery/compatibility';
import { reconcile } from '../../discovery/reconcile';
import { savedFiles } from '../../discovery/saved-files';
import type { Conversion } from '../../engines/engine';
import { generic } from '../../engines/generic';
import { requireCopyable, ScratchFork } from '../../forks/scratch';
import { NotAnswering } from '../../forks/server';
import { isDiskFull } from '../../store/directory';
import { ResourceStack } from '../../util/resource-stack';
import { titleOf, type Draft, type ImportContext } from './context';

/** Docker removes a fork's container as it exits. */
const ENDED: NotAnswering['state'][] = ['exited', 'removed', 'absent'];

export async function requireStartable(importing: ImportContext, draft: Draft): Promise<void> {
  const { store, operation, params } = importing;
  const { target, manifest, part } = draft;
  const { engine, container } = target.database;
  const imported = { ...target.database, files: await savedFiles(store, container, manifest) };
  // The files' own version wins. The version of their last upgrade is only a lower bound.
  manifest.engineVersion =
    (await engine.compatibility.dataVersion?.(imported)) ??
    manifest.engineVersion ??
    (await engine.compatibility.lastUpgradeVersion?.(imported));
  for (const warning of await checkCompatible(store, target, manifest)) operation.warn(warning);
  // Data from this very image needs no trial, and a restore adapts it to the present settings.
  if (params.check === false || engine === generic || part?.imageId === container.imageId) return;

  const { refusal, warning } =
    (part ? undefined : await engine.importing.checkImport?.(imported)) ?? {};
  if (refusal)
    throw new RewindError(
      'invalidArchive',
      `${titleOf(params)} cannot start: ${refusal.reason}.`,
      refusal.hint,
    );
  if (warning) operation.warn(`"${manifest.name}" may not work as you expect: ${warning}.`);
  const conversions = await reconcile(importing, draft);
  await tryOnFork(importing, draft, conversions).catch((error: unknown) => {
    operation.signal?.throwIfAborted();
    if (error instanceof NotAnswering && error.state === 'unreachable') return;
    if (error instanceof NotAnswering && ENDED.includes(error.state)) {
      throw new RewindError(
        'incompatible',
        `${titleOf(params)} cannot start: the server of ${container.name} exited on a trial copy of it.`,
        'The trial has no network. If that is the only reason, import it with --no-check.',
        error.details,
      );
    }
    if (!(error instanceof RewindError) && !isDiskFull(error)) throw error;
    const reason =
      error instanceof RewindError ? error.message : 'The disk has no room for a copy.';
    operation.warn(`It is not known whether a server starts on "${manifest.name}". ${reason}`);
  });
}

/** Starts a server on a copy. A fork has no network, and cannot write to the user's files. */
async function tryOnFork(
  { context, store, operation }: ImportContext,
  { target, manifest }: Draft,
  conversions: Conversion[],
): Promise<void> {
  if (!target.database.startsServer)
    throw new RewindError(
      'unsupportedSetup',
      `${target.container} does not start its server itself.`,
      '',
    );
  requireCopyable(target, manifest.bytes);
  using opened = new ResourceStack();
  const trees = await openTrees(store, opened, manifest);
  await using fork = new ScratchFork(context, store, operation, 'import');
  await fork.copyTrees({ target, manifest }, { trees, conversions, bytes: manifest.bytes });
  operation.enter('answering');
  await fork.start();
}
