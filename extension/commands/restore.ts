import { dryRunRestore } from '../../helper/client/preview';
import { partsOf, referenceTo, titleOf, type Node, type SnapshotNode } from '../model/nodes';
import type { Services } from '../services';
import { setting, stopConfirmingRestores } from '../settings';
import { labelOf } from '../ui/descriptions';
import { reportingErrors } from '../ui/errors';
import { confirm, notify } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { announce, describeRestore } from '../ui/outcomes';
import { answered, pickSnapshot } from '../ui/pickers';
import { describePreview } from '../ui/restore-question';
import { quoted } from '../ui/text';
import { withContainers } from './bring-up';
import { compare } from './diff';
import { branchOf } from './snapshot';
import { undoAction } from './undo';

const ALWAYS = 'Restore, and Don’t Ask Again';
const MOST_REMEMBERED = 200;

export async function restore(services: Services, node?: Node): Promise<void> {
  const picked = await pickSnapshot(services, node, 'restore', {
    isFinal: !setting('confirmRestore'),
  });
  const chosen = await withContainers(services, picked, 'Restore');
  if (!setting('confirmRestore') || (await isConfirmed(services, chosen)))
    await restoreNow(services, chosen);
}

async function isConfirmed(services: Services, node: SnapshotNode): Promise<boolean> {
  const end = services.activity.begin('Checking', [node]);
  const preview = await dryRunRestore(
    (...sent) => services.session.call(...sent),
    referenceTo(node),
  ).finally(end);
  const question = `Restore ${titleOf(node.target)} to ${quoted(labelOf(node.snapshot))}?`;
  const detail = describePreview(node, preview, branchOf(node.target));
  const answer = answered(await confirm(question, detail, 'Restore', 'Compare', ALWAYS));
  if (answer === ALWAYS) await stopConfirmingRestores();
  if (answer !== 'Compare') return true;
  await compare(services, node);
  // A dialog would keep the user from reading the comparison.
  notify('information', question, {
    title: 'Restore…',
    run: () => reportingErrors(services.log, () => restore(services, node)),
  });
  return false;
}

export async function restoreNow(services: Services, node: SnapshotNode): Promise<void> {
  const { memory } = services;
  const subject = titleOf(node.target);
  const params = { ...referenceTo(node), standby: setting('standby') };
  const on = [
    node,
    ...(node.target.kind === 'project' ? partsOf(node).map(({ target }) => target) : [node.target]),
  ];
  const result = await runOperation(services, ['Restoring', subject], 'restore', params, { on });
  const earlier = Object.entries(memory.get('restored') ?? {}).filter(
    ([id]) => id !== node.snapshot.id,
  );
  memory.set(
    'restored',
    Object.fromEntries([
      ...earlier.slice(-MOST_REMEMBERED),
      [node.snapshot.id, new Date().toISOString()],
    ]),
  );
  const outcome = describeRestore(subject, { ...result, name: labelOf(node.snapshot) });
  announce(services, outcome, result, undoAction(services, node.target, result));
}
