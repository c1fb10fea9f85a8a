// The helper's half of `prepare`. The client runs the user's command, and then snapshots the fork.
import { RewindError, type Preparation } from '../../protocol';
import { describeOne } from '../catalog/describe';
import { requireUsable, withName } from '../catalog/lookup';
import { checkName, nameTaken } from '../catalog/names';
import { readOwned } from '../catalog/ownership';
import { hasSameLogins } from '../discovery/setup';
import { findParent, type Parent } from '../forks/parent';
import { acquireLocks, lockKey } from '../store/locks';
import { isMadeFor, type Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { ResourceStack } from '../util/resource-stack';
import type { StoreVerb } from './context';
import { digestOf } from './prepare/digest';

export const prepare: StoreVerb<'prepare'> = async (scope, params) => {
  const { context, store, operation } = scope;
  const { name, fromSnapshot, force = false } = params;
  checkName(name);
  const base = fromSnapshot === undefined ? undefined : { name: fromSnapshot };
  const parent = await findParent(scope, params, base);
  if (parent.manifest?.name.normalize() === name.normalize())
    throw new RewindError(
      'invalidRequest',
      `"${name}" cannot be built from itself.`,
      'Give the result another name.',
    );
  const builds = { name, inputs: await digestOf(context, parent, params.inputs), force };
  const upToDate = async (): Promise<Preparation | undefined> => {
    const found = force ? undefined : await findUpToDate(store, parent, builds);
    if (!found || params.rebuild) return undefined;
    return { snapshot: await describeOne(store, found), ...operation.timing() };
  };

  const already = await upToDate();
  if (already) return already;
  const key = lockKey.preparation(parent.target.owner, name);
  const onWait = (): void => operation.enter('waiting');
  using turn = new ResourceStack();
  turn.add(await acquireLocks(store, [key], { signal: operation.signal, onWait }));
  // Whoever held the lock may have just built the snapshot.
  const meanwhile = await upToDate();
  if (meanwhile) return meanwhile;
  const request = { ...params, name: undefined, leased: true, builds };
  const fork = await context.forks.create(operation, parent, request, turn.moveInto({}));
  return { fork: fork.info, ...operation.timing() };
};

/** Throws if the name belongs to a snapshot that `prepare` did not make, and cannot rebuild. */
async function findUpToDate(
  store: Store,
  { target, manifest: base }: Parent,
  { name, inputs }: { name: string; inputs: string },
): Promise<Manifest | undefined> {
  const [present] = withName(await readOwned(store, [target]), name).map(requireUsable);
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
