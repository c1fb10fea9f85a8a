import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Uri, window } from 'vscode';
import { exportToFile } from '../../helper/client/archive/export';
import { formatBytes } from '../../helper/client/format/values';
import { checkoutOf } from '../../helper/client/git';
import { referenceTo, type Node } from '../model/nodes';
import type { Services } from '../services';
import { withOperation } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { answered, pathOf, pickSnapshot } from '../ui/pickers';
import { quoted } from '../ui/text';

export async function exportSnapshot(services: Services, node?: Node): Promise<void> {
  const chosen = await pickSnapshot(services, node, 'export');
  const { snapshot, target } = chosen;
  const name = quoted(snapshot.name);
  // A name such as ../up must not become a path.
  const stem = `${target.kind === 'project' ? target.label : snapshot.owner}-${snapshot.name}`
    .replace(/[^\p{L}\p{N}]+/gu, '-')
    .slice(0, 60);
  // An archive holds a whole database, which must not end up in a commit.
  const folder = [
    services.memory.get('exportFolder'),
    join(homedir(), 'Downloads'),
    homedir(),
  ].find((each) => each !== undefined && existsSync(each) && !checkoutOf(each));
  const defaultUri = Uri.file(join(folder ?? tmpdir(), `${stem}.tar.gz`));
  const file = pathOf(
    answered(await window.showSaveDialog({ title: 'Export Snapshot', defaultUri })),
  );
  // The dialog offers to create a folder that is missing, and leaves that to us.
  await mkdir(dirname(file), { recursive: true }).catch(() => undefined);
  services.memory.set('exportFolder', dirname(file));
  // The dialog has asked about replacing a file.
  const request = { ...referenceTo(chosen), file, force: true };
  const result = await withOperation(services, ['Exporting', name], [chosen], (controls) =>
    exportToFile(services.session, request, controls),
  );
  announce(services, `Exported ${name} to ${file} (${formatBytes(result.archiveBytes)}).`, result);
}
