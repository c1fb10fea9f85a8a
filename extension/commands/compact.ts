import { renderCompaction } from '../../helper/client/format/reports';
import { referenceTo, type Node } from '../model/nodes';
import type { Services } from '../services';
import { runOperation, type Title } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { pickSnapshot } from '../ui/pickers';
import { quoted } from '../ui/text';

export async function compact(services: Services, node?: Node): Promise<void> {
  const chosen = await pickSnapshot(services, node, 'compact');
  const title: Title = ['Compacting', quoted(chosen.snapshot.name)];
  const result = await runOperation(services, title, 'compact', referenceTo(chosen), {
    on: [chosen],
  });
  announce(services, renderCompaction(result).join(' '), result);
}
