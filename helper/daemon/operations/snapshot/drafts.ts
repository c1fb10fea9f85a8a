// The manifests that a snapshot will publish, and those that it will retire.
import type { Params } from '../../../protocol';
import { readCatalog } from '../../store/catalog';
import type { Found, Manifest } from '../../store/manifest';
import { newId, ownerKey, type Store } from '../../store/store';
import { newManifest } from '../../catalog/describe';
import {
  AUTOMATIC_KEPT,
  freshName,
  nameTaken,
  surplus,
  usable,
  withName,
} from '../../catalog/names';
import { recordOf } from '../../discovery/data-mounts';
import { groupOf, type Member, type Plan } from '../../discovery/plan';
import { together } from '../../lifecycle/containers';

export interface Draft {
  member: Member;
  /** Its size, method and mode are filled in as they become known. */
  manifest: Manifest;
  /** The owner's snapshots, newest first. */
  earlier: Found[];
  retired: Manifest[];
}

export async function draftManifests(
  store: Store,
  { members }: Plan,
  params: Params<'snapshot'>,
): Promise<Draft[]> {
  const owners = members.map(({ owner }) => owner);
  const found = await readCatalog(store, owners);
  const name = params.name ?? freshName('', found);
  const group = groupOf(params, members.length);
  return together(members, async (member) => {
    const earlier = found.filter((each) => each.ownerKey === ownerKey(member.owner));
    const replaced = toReplace(earlier, name, params);
    const manifest = await newManifest(member, found, {
      ...group,
      id: newId(),
      name,
      branch: params.branch,
      mode: 'stop',
      method: 'reflink',
      kind: params.automatic ? 'automatic' : 'manual',
      pinned: replaced.some(({ pinned }) => pinned),
      mounts: member.mounts.map(recordOf),
    });
    const kept = earlier.filter((each) => !replaced.includes(each.manifest));
    const expired = params.automatic ? surplus(kept, 'automatic', AUTOMATIC_KEPT - 1) : [];
    return { member, manifest, earlier, retired: [...replaced, ...expired] };
  });
}

function toReplace(
  found: Found[],
  name: string,
  { force, automatic }: Params<'snapshot'>,
): Manifest[] {
  const namesakes = withName(found, name).map(usable);
  const blocking = namesakes.find(
    ({ kind, pinned }) => !force || (automatic && (kind === 'manual' || pinned)),
  );
  if (!blocking) return namesakes;
  throw nameTaken(
    blocking,
    force ? 'Rename that one.' : 'Choose another name, or replace it with --force.',
  );
}
