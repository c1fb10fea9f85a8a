// Which database and table a file belongs to, from the files alone: no server is asked, so it
// works on a snapshot as on live data.
import type { EngineName } from '../../protocol';
import { postgresTables } from './postgres/tables';

export interface Belonging {
  database: string;
  table?: string;
  /** The table or the database comes and goes with this entry. */
  defining: boolean;
  /** MySQL 8 has no defining entry for a partitioned table, only these, side by side. */
  isPartition?: boolean;
}

/** Paths are relative to the data directory. */
export type ReadFile = (path: string) => Promise<Buffer | undefined>;
export type Namer = (path: string, isDirectory: boolean) => Promise<Belonging | undefined>;

export function tableNamer(engine: EngineName, read: ReadFile): Namer {
  if (engine === 'postgres') return postgresTables(read);
  return (path, isDirectory) =>
    Promise.resolve(engine === 'mysql' ? mysqlTable(path, isDirectory) : undefined);
}

function mysqlTable(path: string, isDirectory: boolean): Belonging | undefined {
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

/** The server's shorter codes, for accented letters, come from a table of its own, and stay. */
const unescaped = (name: string): string =>
  name.replace(/@([0-9a-f]{4})/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
