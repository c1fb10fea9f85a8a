import { join } from 'node:path';
import { Uri, window } from 'vscode';
import { importFromFiles } from '../../helper/client/archive/import';
import { hasCode, type ImportResult } from '../../helper/protocol';
import { databasesOf, isUsable, snapshotNode, titleOf, type Node } from '../model/nodes';
import type { Services } from '../services';
import { reportingErrors } from '../ui/errors';
import { withOperation } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { answered, askName, noDatabases, pathOf, pickTarget } from '../ui/pickers';
import { inert, quoted } from '../ui/text';
import { restore } from './restore';

export async function importSnapshot(services: Services, node?: Node): Promise<void> {
  const target = await pickTarget(services, node, {
    purpose: 'import into',
    accepts: isUsable,
    otherwise: noDatabases,
  });
  const folder = services.memory.get('exportFolder');
  const defaultUri = folder === undefined ? undefined : Uri.file(join(folder, '/'));
  const chosen = await window.showOpenDialog({
    title: 'Import Snapshot',
    openLabel: 'Import',
    defaultUri,
  });
  const file = pathOf(answered(chosen?.[0]));
  const subject = titleOf(target);

  const importAs = (name?: string): Promise<ImportResult> =>
    withOperation(services, ['Importing', `into ${subject}`], [target], (controls) =>
      importFromFiles(services.session, [file], { ...target.selector, name }, controls),
    ).catch(async (error: unknown) => {
      if (!hasCode(error, 'nameTaken')) throw error;
      const prompt = inert(`${error.message} Enter another name.`);
      return importAs(answered(await askName({ prompt })));
    });

  const result = await importAs();
  // One database's archive goes to that database, also from its project's row.
  const { owner, name } = result.snapshot;
  const lone =
    result.snapshots.length === 1 && databasesOf(target).find((each) => each.owner === owner);
  const imported = snapshotNode(lone || target, result.snapshot);
  announce(services, `Imported ${quoted(name)} into ${titleOf(imported.target)}.`, result, {
    title: 'Restore',
    run: () => reportingErrors(services.log, () => restore(services, imported)),
  });
}
