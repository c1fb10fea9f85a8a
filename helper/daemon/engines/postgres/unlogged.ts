import type { Files } from '../engine';

async function folders(files: Files, path: string): Promise<string[]> {
  const entries = await files.list(path);
  return entries.filter(({ kind }) => kind !== 'other').map(({ name }) => `${path}/${name}`);
}

/** Each unlogged table has an _init file, from which crash recovery resets it. */
export async function unloggedFiles(files: Files, dataPath: string): Promise<string[]> {
  const roots = [`${dataPath}/base`];
  for (const tablespace of await folders(files, `${dataPath}/pg_tblspc`))
    roots.push(...(await folders(files, tablespace)));
  const found: string[] = [];
  for (const root of roots) {
    for (const folder of await folders(files, root))
      for (const { name } of await files.list(folder))
        if (/^\d+_init$/.test(name)) found.push(`${folder}/${name}`);
  }
  return found;
}

export const hasUnloggedTables = async (files: Files, dataPath: string): Promise<boolean> =>
  (await unloggedFiles(files, dataPath)).length > 0;
