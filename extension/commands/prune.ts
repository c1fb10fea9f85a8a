import { window } from 'vscode';
import { plural } from '../../helper/client/format/values';
import type { Params } from '../../helper/protocol';
import { titleOf, type Node } from '../model/nodes';
import type { Services } from '../services';
import { confirmDeletion } from '../ui/deletion';
import { notify } from '../ui/notify';
import { runOperation, type Title } from '../ui/operation';
import { answered, pickOne, pickTarget, STAYS_OPEN, withSnapshots } from '../ui/pickers';

const SECONDS_A_DAY = 86_400;

export async function prune(services: Services, node?: Node): Promise<void> {
  const target = await pickTarget(services, node, withSnapshots('prune'));
  const params = { ...target.selector, ...(await askRule()) };
  const title: Title = ['Pruning', titleOf(target)];
  const plan = await runOperation(services, title, 'prune', { ...params, dryRun: true });
  const spared =
    plan.pinned.length > 0 ? ` Kept ${plural(plan.pinned.length, 'pinned snapshot')}.` : '';
  for (const warning of plan.warnings) notify('warning', warning);
  if (plan.pruned.length === 0) {
    notify('information', `There is nothing to prune.${spared}`);
    return;
  }
  await confirmDeletion(plan.pruned);
  // Only what was shown. A snapshot taken meanwhile must not cause one more to be deleted.
  const only = plan.pruned.map(({ id }) => id);
  const { pruned } = await runOperation(
    services,
    title,
    'prune',
    { ...params, only },
    { on: [target] },
  );
  notify('information', `Deleted ${plural(pruned.length, 'snapshot')}.${spared}`);
}

async function askRule(): Promise<Params<'prune'>> {
  const byCount = await pickOne('Choose which snapshots to keep', [
    { label: 'The newest few', value: true },
    { label: 'Those of the last few days', value: false },
  ]);
  const answer = await window.showInputBox({
    ...STAYS_OPEN,
    prompt: byCount ? 'How many snapshots?' : 'How many days?',
    value: byCount ? '5' : '30',
    validateInput: (text) => (/^\d{1,6}$/.test(text) ? undefined : 'Enter a whole number.'),
  });
  const number = Number(answered(answer));
  return byCount ? { keep: number } : { olderThanSeconds: number * SECONDS_A_DAY };
}
