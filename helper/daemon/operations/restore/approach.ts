// Which containers of a restore have their server reloaded, and which are restarted, and why.
import type { RestoreResult } from '../../../protocol';
import type { Context } from '../../context/context';
import type { AttachedContainer } from '../../discovery/attached-containers';
import { mountsOf } from '../../discovery/compatibility';
import { MountedFiles } from '../../discovery/mounted-files';
import { savedFiles } from '../../discovery/saved-files';
import { isUp } from '../../lifecycle/containers';
import { withoutWatchdog } from '../../lifecycle/in-place';
import { networkOwnersOf } from '../../lifecycle/network-order';
import { planReload, type Reload } from '../../lifecycle/reloadable';
import {
  findDependants,
  requireCallerSpared,
  requireStoppable,
  type Dependant,
} from '../../lifecycle/side-effects';
import type { Store } from '../../store/store';
import type { TreeSet } from '../../store/tree-set';
import { mapSettled } from '../../util/map-settled';
import type { Choice } from './choose';
import { requireRestartable } from './exchangeable';

export interface Restart {
  attached: AttachedContainer;
  /** Worded to follow "because". Unset for one that merely shares the data. */
  reason?: string;
}

export interface Approach {
  reloads: Reload[];
  restarts: Restart[];
  /** Others, which those restarts cut off from their network. */
  dependants: Dependant[];
}

export interface ApproachRequest {
  /** Each with the trees that are to become live. */
  choices: (Choice & { standby: TreeSet })[];
  attachedContainers: AttachedContainer[];
  restart?: boolean;
  caller?: string;
  dryRun?: boolean;
}

/** Throws if a restart that it needs would do harm. */
export async function chooseApproach(
  context: Context,
  store: Store,
  request: ApproachRequest,
): Promise<Approach> {
  const up = request.attachedContainers.filter(isUp);
  const plans = await mapSettled(up, async (attached): Promise<Reload | Restart> => {
    const choice = request.choices.find(
      ({ target }) => target.database.container.id === attached.container.id,
    );
    if (!choice) return { attached };
    if (request.restart) return { attached, reason: 'that was asked for' };
    const { target, manifest, standby } = choice;
    const saved = await savedFiles(store, attached.container, manifest, standby);
    const files = new MountedFiles(
      attached.files.mounts.map((mount, index) => ({
        ...mount,
        hostPath: saved.mounts[index]?.hostPath ?? mount.hostPath,
      })),
    );
    const plan = await planReload(
      context,
      { attached, mounts: mountsOf(target, manifest), files },
      up,
    );
    if (typeof plan === 'string') return { attached, reason: plan };
    const reason = request.dryRun ? undefined : await withoutWatchdog(context);
    return reason ? { attached, reason } : plan;
  });
  return complete(context, request, plans);
}

/** After one server has turned out not to reload. The others' exchanges are given up with its own. */
export function withoutReloads(
  context: Context,
  request: ApproachRequest,
  { reloads, restarts }: Approach,
  failed: Required<Restart>,
): Promise<Approach> {
  const reason = `it is restored together with ${failed.attached.container.name}`;
  const added = reloads.map(({ attached }) =>
    attached === failed.attached ? failed : { attached, reason },
  );
  return complete(context, request, [...restarts, ...added]);
}

async function complete(
  context: Context,
  { choices, caller }: ApproachRequest,
  plans: (Reload | Restart)[],
): Promise<Approach> {
  const restarts = plans.filter((plan): plan is Restart => !('inPlace' in plan));
  const restarted = restarts.map(({ attached }) => attached.container);
  const cutOff = await findDependants(
    context.docker,
    restarted.map(({ id }) => id),
  );
  const reloads: Reload[] = [];
  for (const plan of plans.filter((each) => 'inPlace' in each)) {
    const { attached } = plan;
    const around = [...restarted, ...cutOff.map(({ container }) => container)];
    const [owner] = networkOwnersOf(attached.container, around);
    if (owner) restarts.push({ attached, reason: `it shares the network of ${owner.name}` });
    else reloads.push(plan);
  }
  const dependants = cutOff.filter(({ container }) =>
    restarts.every(({ attached }) => attached.container.id !== container.id),
  );
  requireRestartable(
    choices.flatMap(({ target, manifest }) => mountsOf(target, manifest)),
    plans.map(({ attached }) => attached),
  );
  requireCallerSpared(
    restarts.map(({ attached: { container }, reason }) => ({ container, reason })),
    dependants,
    caller,
  );
  await requireStoppable(context, dependants);
  return { reloads, restarts, dependants };
}

export function describeApproach(
  { reloads, restarts }: Approach,
  verb: 'was' | 'would be',
): Pick<RestoreResult, 'strategy' | 'restartReason' | 'fellBack'> {
  const sentences = restarts.flatMap(({ attached, reason }) =>
    reason ? `${attached.container.name} ${verb} restarted because ${reason}.` : [],
  );
  return {
    strategy: reloads.length > 0 && restarts.length === 0 ? 'reload' : 'restart',
    restartReason: sentences.join(' ') || undefined,
    fellBack:
      restarts.some(({ attached, reason }) => reason && attached.engine.reloader) || undefined,
  };
}
