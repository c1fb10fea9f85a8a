// What a client is told of a restore's steps.
import type { ReplacedMount, RestoreStep, RestoreSummary } from '../../../protocol';
import { describeAll } from '../../catalog/describe';
import { requireSafeStop } from '../../servers/safe-stop';
import { uncheckedWarning } from '../../servers/serving';
import { mapSettled } from '../../util/map-settled';
import type { Restore } from './check';
import { stepsOf, type Step } from './steps';

export function describeStep(step: Step): RestoreStep[] {
  switch (step.action) {
    case 'copy':
      return [{ action: 'copy', owner: step.part.target.owner }];
    case 'hold': {
      const action = step.member.method === 'reload' ? 'reload' : 'restart';
      return [{ action, container: step.member.container.name }];
    }
    case 'exchange':
      return [{ action: 'exchange', ...replacedBy(step) }];
    case 'rejoin':
      return [{ action: 'restart', container: step.dependant.container.name }];
    case 'expire':
      return step.expired.map(({ owner, name }) => ({ action: 'expire', owner, name }));
  }
}

function replacedBy({ part, mount }: Extract<Step, { action: 'exchange' }>): ReplacedMount {
  const { owner, container } = part.target;
  const { destination, hostPath, volume, subpath } = mount;
  return { owner, container, destination, hostPath, volume, subpath };
}

/** For a preview: notes whom the steps would interrupt, and makes the checks that change nothing. */
export async function foresee({ context, operation }: Restore, steps: Step[]): Promise<void> {
  for (const { container, owner } of stepsOf(steps, 'rejoin').map((each) => each.dependant))
    operation.touch(container, 'restarted', { networkOf: owner.name });
  await mapSettled(stepsOf(steps, 'hold'), async ({ member }) => {
    const { method, container, database } = member;
    operation.touch(container, method === 'reload' ? 'reloaded' : 'restarted');
    if (method === 'reload') return;
    if (container.state === 'running') await requireSafeStop(context.docker, database);
    if (member.isDatabase && database.server && !database.startsServer)
      operation.warn(uncheckedWarning(database));
  });
}

/** What a preview and a result have in common. After a run, the steps have the methods as they were used. */
export async function summarise(
  { store, operation, leader, parts }: Restore,
  steps: Step[],
  verb: 'was' | 'would be',
): Promise<Omit<RestoreSummary, 'fromStandby'>> {
  const members = stepsOf(steps, 'hold').map(({ member }) => member);
  const explained = members.filter(({ choice }) => choice.reason);
  const sentences = explained.map(
    ({ container, choice }) =>
      `${container.name} ${verb} restarted because ${choice.reason ?? ''}.`,
  );
  const isReload = members.length > 0 && members.every(({ method }) => method === 'reload');
  return {
    id: leader.id,
    name: leader.name,
    snapshots: await describeAll(
      store,
      parts.map(({ manifest }) => manifest),
    ),
    replaced: stepsOf(steps, 'exchange').map(replacedBy),
    touched: operation.touched(),
    strategy: isReload ? 'reload' : 'restart',
    restartReason: sentences.join(' ') || undefined,
    fellBack: explained.some(({ database }) => database.engine.reloader) || undefined,
  };
}
