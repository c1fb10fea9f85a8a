import { homedir } from 'node:os';
import { Uri, window, workspace } from 'vscode';
import { exportToFile } from '../../helper/client/archive';
import { formatBytes } from '../../helper/client/format/values';
import { isDatabase, type Node } from '../model/nodes';
import type { Services } from '../services';
import { withOperation } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { answered, pathOf, pickSnapshot } from '../ui/pickers';
import { quoted } from '../ui/text';

export async function exportSnapshot(services: Services, node?: Node): Promise<void> {
  const { snapshot } = await pickSnapshot(services, node, 'export', isDatabase);
  const name = quoted(snapshot.name);
  // A name such as ../up must not become a path.
  const stem = `${snapshot.owner}-${snapshot.name}`.replace(/[^\p{L}\p{N}]+/gu, '-').slice(0, 60);
  const folder = workspace.workspaceFolders?.[0]?.uri ?? Uri.file(homedir());
  const defaultUri = Uri.joinPath(folder, `${stem}.tar.gz`);
  const file = pathOf(
    answered(await window.showSaveDialog({ title: 'Export Snapshot', defaultUri })),
  );
  // The dialog has asked about replacing a file.
  const request = { container: snapshot.owner, name: snapshot.id, file, force: true };
  const result = await withOperation(services, `Exporting ${name}`, (controls) =>
    exportToFile(services.session, request, controls),
  );
  announce(services, `Exported ${name} to ${file} (${formatBytes(result.archiveBytes)}).`, result);
}
