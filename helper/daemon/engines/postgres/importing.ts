// What a tar of Postgres's files most often lacks.
import type { Database, Reconciliation, Refusal } from '../engine';
import { readControlFile } from './control-file';
import { WalReader } from './wal';

const SEGMENT = /^[0-9A-F]{24}$/;
const BOTH = 'Import both files of the backup: db-rewind import <container> base.tar pg_wal.tar';

export const explainNoData = (names: string[]): Refusal | undefined =>
  names.some((name) => SEGMENT.test(name))
    ? { reason: 'is only the WAL of a base backup, whose data is in base.tar', hint: BOTH }
    : undefined;

export async function checkImport(
  database: Database,
): Promise<Pick<Reconciliation, 'refusal' | 'warning'>> {
  const { files, dataPath } = database;
  const refusal = (await lacksTablespace(database)) ?? (await lacksWal(database));
  const isStandby = (await files.stat(`${dataPath}/standby.signal`)) !== undefined;
  const warning =
    'it has a standby.signal, so the server will be read-only and try to follow its primary';
  return { refusal, warning: isStandby ? warning : undefined };
}

async function lacksTablespace({ files, dataPath }: Database): Promise<Refusal | undefined> {
  const [, oid, path] =
    /^(\d+) (.*)/.exec((await files.read(`${dataPath}/tablespace_map`)) ?? '') ?? [];
  if (oid === undefined) return undefined;
  return {
    reason: `it has a tablespace at ${path ?? ''}, whose files are in ${oid}.tar`,
    hint: 'Rewind cannot import a tablespace. Restore the backup by hand, then take a snapshot.',
  };
}

async function lacksWal({ files, dataPath }: Database): Promise<Refusal | undefined> {
  const control = await readControlFile(files, dataPath);
  if (!control?.wal) return undefined;
  const label = (await files.read(`${dataPath}/backup_label`)) ?? '';
  const segment = /^START WAL LOCATION: .* \(file ([0-9A-F]{24})\)$/m.exec(label)?.[1];
  if (segment === undefined) {
    const reader = new WalReader(files, dataPath, control.wal);
    if (control.state === 'other' || (await reader.next(control.wal.checkpoint))) return undefined;
    return {
      reason: 'its pg_wal lacks the last checkpoint',
      hint: 'Make the tar with pg_wal in it while the server is stopped, or use pg_basebackup.',
    };
  }
  // The segment and pg_control must have the same system identifier, or they are of two clusters.
  const ofWal = await files.readBytes(`${dataPath}/pg_wal/${segment}`, 8, 24);
  if (ofWal && (await files.readBytes(`${dataPath}/global/pg_control`, 8))?.equals(ofWal))
    return undefined;
  return {
    reason: `it is a base backup without its WAL (${segment}), which is in the pg_wal.tar that was made with it`,
    hint: BOTH,
  };
}
