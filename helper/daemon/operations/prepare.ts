// The helper's half of `prepare`. The client runs the user's command, and then snapshots the fork.
import { RewindError, type Params, type Preparation } from '../../protocol';
import { describeAll } from '../catalog/describe';
import { usable, withName } from '../catalog/lookup';
import { checkName, nameTaken } from '../catalog/names';
import { readOwned } from '../catalog/ownership';
import type { Operation } from '../context/operation';
import { hasSameLogins } from '../discovery/setup';
import { findParent, type Parent } from '../forks/parent';
import { acquireLocks, lockKey } from '../store/locks';
import { isMadeFor, type Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { HelperContext } from './context';
import { digestOf } from './prepare/digest';

export async function prepare(
  context: HelperContext,
  params: Params<'prepare'>,
  operation: Operation,
): Promise<Preparation> {
  const { name, fromSnapshot, force = false } = params;
  checkName(name);
  using store = await context.openStore();
  const parent = await findParent(
    context,
    store,
    operation,
    params,
    fromSnapshot === undefined ? undefined : { name: fromSnapshot },
  );
  if (parent.manifest?.name.normalize() === name.normalize())
    throw new RewindError(
      'invalidRequest',
      `"${name}" cannot be built from itself.`,
      'Give the result another name.',
    );
  const builds = { name, inputs: await digestOf(context, parent, params.inputs), force };
  const upToDate = async (): Promise<Preparation | undefined> => {
    const found = force ? undefined : await findUpToDate(store, parent, builds);
    if (params.rebuild) return undefined;
    const [snapshot] = found ? await describeAll(store, [found]) : [];
    return snapshot && { snapshot, ...operation.timing() };
  };

  const already = await upToDate();
  if (already) return already;
  const turn = await acquireLocks(store, [lockKey.preparation(parent.target.owner, name)], {
    signal: operation.signal,
    onWait: () => operation.enter('waiting'),
  });
  const meanwhile = await upToDate().catch((error: unknown) => {
    turn[Symbol.dispose]();
    throw error;
  });
  if (meanwhile) {
    turn[Symbol.dispose]();
    return meanwhile;
  }
  const request = { ...params, name: undefined, leased: true, spare: false, builds };
  const fork = await context.forks.create(operation, parent, request, turn);
  return { fork: fork.info, ...operation.timing() };
}

/** It refuses to go on if that would replace a snapshot that cannot be built again. */
async function findUpToDate(
  store: Store,
  { target, manifest: base }: Parent,
  { name, inputs }: { name: string; inputs: string },
): Promise<Manifest | undefined> {
  const [present] = withName(await readOwned(store, [target]), name).map(usable);
  if (!present) return undefined;
  if (!isMadeFor(present, 'prepare'))
    throw nameTaken(
      present,
      'It was not made by "prepare", so it is left alone. Choose another name, rename that one, or replace it with "db-rewind prepare --force".',
    );
  // A database that began empty has the users that the container was given then.
  const hasOldLogins =
    !base &&
    present.logins !== undefined &&
    !(await hasSameLogins(target.database, present.logins));
  return present.madeFor?.inputs === inputs && !hasOldLogins ? present : undefined;
}
