import { referenceTo, titleOf, type Node } from '../model/nodes';
import { wholeOf } from '../model/timeline';
import type { Services } from '../services';
import { runOperation } from '../ui/operation';
import { askName, pickSnapshot } from '../ui/pickers';
import { inert, quoted } from '../ui/text';

export async function rename(services: Services, node?: Node): Promise<void> {
  const chosen = wholeOf(await services.model.load(), await pickSnapshot(services, node, 'rename'));
  const { name } = chosen.snapshot;
  const newName = await askName({
    title: inert(`Rename ${quoted(name)} of ${titleOf(chosen.target)}`),
    value: name,
  });
  if (newName === undefined || newName === name) return;
  const params = { ...referenceTo(chosen), newName };
  await runOperation(services, ['Renaming', quoted(name)], 'rename', params, { on: [chosen] });
}
