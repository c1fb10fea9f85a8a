import type { Files } from '../../engines/engine';

const MOST_FOLDERS = 200_000;
const LONGEST_PATH = 2000;

export type Entries = Awaited<ReturnType<Files['list']>>;

/** Visits folders breadth first. `visit` gives false to skip what is below a folder. */
export async function walk(
  files: Pick<Files, 'list'>,
  top: string,
  visit: (folder: string, entries: Entries) => Promise<boolean> | boolean,
): Promise<void> {
  const folders = [top];
  for (const folder of folders) {
    const entries = await files.list(folder);
    if (!(await visit(folder, entries)) || folder.length > LONGEST_PATH) continue;
    for (const { name, kind } of entries)
      if (kind === 'directory' && folders.length < MOST_FOLDERS)
        folders.push(`${folder === '/' ? '' : folder}/${name}`);
  }
}
