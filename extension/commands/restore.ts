import { isUsable, referenceTo, titleOf, type Node, type SnapshotNode } from '../model/nodes';
import type { Services } from '../services';
import { setting, stopConfirmingRestores } from '../settings';
import { confirm } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { announce, describeRestore } from '../ui/outcomes';
import { answered, pickSnapshot } from '../ui/pickers';
import { quoted } from '../ui/text';
import { undoAction } from './undo';

const ALWAYS = 'Restore, and Don’t Ask Again';

export async function restore(services: Services, node?: Node): Promise<void> {
  const chosen = await pickSnapshot(services, node, 'restore', isUsable);
  if (setting('confirmRestore')) {
    const answer = await confirm(
      `Restore ${titleOf(chosen.target)} to ${quoted(chosen.snapshot.name)}?`,
      'Its connections end. Its present data is kept as an undo point.',
      'Restore',
      ALWAYS,
    );
    if (answered(answer) === ALWAYS) await stopConfirmingRestores();
  }
  await restoreNow(services, chosen);
}

export async function restoreNow(services: Services, node: SnapshotNode): Promise<void> {
  const subject = titleOf(node.target);
  const params = { ...referenceTo(node), standby: setting('standby') };
  const result = await runOperation(services, `Restoring ${subject}`, 'restore', params);
  const action = undoAction(services, node.target, result);
  announce(services, describeRestore(subject, result), result, action);
}
