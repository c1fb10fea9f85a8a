// The requests behind the `fork` command. forks/ does the work.
import type { ForkInfo } from '../../protocol';
import { isSameFolder } from '../catalog/ownership';
import { ownersNamed } from '../discovery/resolve';
import { describeFork } from '../forks/describe';
import { groupOfFork } from '../forks/hold';
import { findParent } from '../forks/parent';
import { readCatalog, readEntry } from '../store/catalog';
import { manifestFile } from '../store/manifest';
import type { StoreVerb, VerbHandler } from './context';

export const createFork: StoreVerb<'createFork'> = async (scope, params) => {
  const { context, operation } = scope;
  const forks = context.forks;
  const snapshot = params.empty ? undefined : { name: params.snapshot };
  const parent = await findParent(scope, params, snapshot);
  const fork = await forks.create(operation, parent, params);
  // An empty fork has no snapshot, so its resets go back to a copy of its first state.
  if (params.empty && params.like === undefined)
    await fork.exclusively(() => fork.keepAsSource(groupOfFork(fork, operation)));
  return { ...fork.info, ...operation.timing() };
};

/** Oldest first. */
export const listForks: StoreVerb<'listForks'> = async (scope, params) => {
  const [named] = (await ownersNamed(scope, params)) ?? [];
  const catalog = await readCatalog(scope.store, named && [named.owner]);
  const found: ForkInfo[] = [];
  for (const fork of scope.context.forks.all) {
    const { owner, folder } = fork.template.parent;
    if (!named || (named.owner === owner && (await isSameFolder(named.folder, folder))))
      found.push(describeFork(fork, catalog));
  }
  return found;
};

export const resetFork: VerbHandler<'resetFork'> = async (context, params, operation) => {
  const fork = context.forks.require(params.fork);
  const { manifest, template } = fork;
  const [outcome, entry] = await Promise.all([
    fork.reset(operation, params),
    manifest && readEntry(template.store, manifestFile(manifest), context.catalogMemory),
  ]);
  const info = describeFork(fork, entry ? [entry] : []);
  return { ...info, ...outcome, snapshotDeleted: info.snapshot?.deleted, ...operation.timing() };
};

export const markFork: VerbHandler<'markFork'> = (context, params, operation) => {
  const fork = context.forks.require(params.fork);
  return fork.exclusively(async () => {
    const group = groupOfFork(fork, operation);
    const marked = await fork.markIfChanged(group, params.keep);
    return { marked, interrupted: marked && group.using('restart').length > 0 };
  });
};

export const forkSecrets: VerbHandler<'forkSecrets'> = (context, { fork: ref, user }) => {
  const fork = context.forks.require(ref);
  return fork.exclusively(async () => {
    const { database } = fork.server;
    const { engine, server } = database;
    const found = server && (await engine.forking?.secrets?.({ ...database, server }, user));
    return { passwords: [], verifiers: [], ...found };
  });
};

/** The fork's container and files are gone when this returns. */
export const deleteFork: VerbHandler<'deleteFork'> = async ({ forks }, params) => {
  const fork = forks.require(params.fork);
  const { info } = fork;
  await forks.delete(fork);
  return info;
};
