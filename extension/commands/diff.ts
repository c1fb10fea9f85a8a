import { renderDiff } from '../../helper/client/format/reports';
import { isDatabase, isUsable, type Node } from '../model/nodes';
import type { Services } from '../services';
import { runOperation } from '../ui/operation';
import { noSnapshots, pickOne, pickSnapshot, snapshotChoices } from '../ui/pickers';
import { lines, quoted } from '../ui/text';

export async function diff(services: Services, node?: Node): Promise<void> {
  const { target, snapshot } = await pickSnapshot(services, node, 'compare', isDatabase);
  const others = [
    ...(isUsable(target) ? [{ label: 'The live data', value: undefined }] : []),
    ...snapshotChoices(target)
      .map((choice) => ({ ...choice, value: choice.value.snapshot.id }))
      .filter(({ value }) => value !== snapshot.id),
  ];
  if (others.length === 0) throw noSnapshots();
  const other = await pickOne<string | undefined>('Choose what to compare it with', others);
  const params = { container: snapshot.owner, name: snapshot.id, other };
  const result = await runOperation(services, `Comparing ${quoted(snapshot.name)}`, 'diff', params);
  await services.reports.show(
    'Rewind Comparison',
    lines(...result.warnings, ...renderDiff(result)),
  );
}
