import { renderVerification } from '../../helper/client/format/reports';
import { referenceTo, type Node, type SnapshotNode } from '../model/nodes';
import type { Services } from '../services';
import { reportingErrors } from '../ui/errors';
import { notify } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { pickSnapshot } from '../ui/pickers';
import { lines, quoted } from '../ui/text';

export async function verify(services: Services, node?: Node): Promise<void> {
  await check(services, await pickSnapshot(services, node, 'verify'), false);
}

async function check(services: Services, node: SnapshotNode, record: boolean): Promise<void> {
  const name = quoted(node.snapshot.name);
  const params = { ...referenceTo(node), record };
  const result = await runOperation(services, ['Verifying', name], 'verify', params, {
    on: [node],
  });
  const findings = result.snapshots.flatMap(renderVerification);
  const statuses = result.snapshots.map(({ status }) => status);
  if (statuses.includes('damaged')) {
    await services.reports.show('Rewind Verification', lines(...findings));
    notify('error', `${name} is damaged. Take a new snapshot, and delete this one.`);
  } else if (result.snapshots.some(({ problem }) => problem)) {
    notify('warning', findings.join(' '));
  } else if (statuses.includes('unrecorded')) {
    notify('warning', findings.join(' '), {
      title: 'Record Checksums Now',
      run: () => reportingErrors(services.log, () => check(services, node, true)),
    });
  } else {
    announce(services, findings.join(' '), result);
  }
}
