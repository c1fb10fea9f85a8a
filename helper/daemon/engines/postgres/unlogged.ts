import type { Files } from '../engine';

async function folders(files: Files, path: string): Promise<string[]> {
  const entries = await files.list(path);
  return entries.filter(({ kind }) => kind !== 'other').map(({ name }) => `${path}/${name}`);
}

/** Each unlogged table has an _init file, from which crash recovery resets it. */
export async function hasUnloggedTables(files: Files, dataPath: string): Promise<boolean> {
  const roots = [`${dataPath}/base`];
  for (const tablespace of await folders(files, `${dataPath}/pg_tblspc`))
    roots.push(...(await folders(files, tablespace)));
  for (const root of roots) {
    for (const folder of await folders(files, root))
      if ((await files.list(folder)).some(({ name }) => /^\d+_init$/.test(name))) return true;
  }
  return false;
}
