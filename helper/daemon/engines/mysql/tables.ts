import type { TableLocation } from '../capabilities/comparing';

/** Each database is a folder, and each table a few files in it that carry its name. */
export function mysqlTable(path: string, isDirectory: boolean): TableLocation | undefined {
  const [folder = '', file, ...deeper] = path.split('/');
  if (/^[#.]|^lost\+found$/.test(folder) || deeper.length > 0) return undefined;
  const database = unescaped(folder);
  if (file === undefined) return isDirectory ? { database, defining: true } : undefined;
  const [, table, partition, extension = ''] =
    /^([^#.]+)(#p#.+)?\.(ibd|frm|MYD|MYI|MAD|MAI|CSV|CSM|ARZ|par|TRG)$/i.exec(file) ?? [];
  if (table === undefined || /^FTS_[0-9a-f]{16}/i.test(table)) return { database, defining: false };
  const isPartition = partition !== undefined;
  const defining = !isPartition && /^(frm|ibd)$/.test(extension);
  return { database, table: unescaped(table), defining, isPartition };
}

/** Decodes @xxxx. The shorter codes for accented letters need the server's table, and stay. */
const unescaped = (name: string): string =>
  name.replace(/@([0-9a-f]{4})/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
