// Which relations a stretch of the write-ahead log changes, and whether it does anything else.
import { UPKEEP, type Changes } from '../capabilities/tracking';
import { changesRows, MANAGER, STATISTICS, type WalReader, type WalRecord } from './wal';

export const FIRST_USER_OID = 16_384;
const DEFAULT_TABLESPACE = 1663;
/** To read more takes longer than to reset the files. */
const MAX_BYTES = 32 << 20;

export const SCHEMA = 'its schema, roles or large objects were changed, or a table was truncated';
export const TABLESPACE = 'a table in another tablespace was written to';
const TOO_MUCH = 'too much was written to it';

/** What reads leave: a page's hint bits, its pruning, and the locks on its rows. */
const LEFT_BY_READS = [
  [MANAGER.log, 0xa0],
  [MANAGER.heap2, 0x10],
  [MANAGER.heap2, 0x60],
  [MANAGER.heap, 0x60],
];
/** Preparing a transaction, and ending one that was. */
const TWO_PHASE = [0x10, 0x30, 0x40];
const TRUNCATED_BY_VACUUM = 0x20;
/** Where their records name no relation, they are about the log itself, or about transactions. */
const BOOKKEEPING = [
  ...[MANAGER.log, MANAGER.transaction, MANAGER.commitLog, MANAGER.multiXact, MANAGER.standby],
  ...[MANAGER.heap2, MANAGER.btree, MANAGER.commitTime, MANAGER.message],
];

/** A relation as "database/file number", an objection, or nothing. */
export function effectOf(record: WalRecord): { relation?: string; objection?: string } {
  const { manager, operation, relation } = record;
  if (LEFT_BY_READS.some(([owner, kind]) => owner === manager && kind === operation)) return {};
  if (manager === MANAGER.transaction && TWO_PHASE.includes(operation))
    return { objection: 'it has had a prepared transaction' };
  if (manager === MANAGER.storage && operation === TRUNCATED_BY_VACUUM)
    return { objection: UPKEEP };
  if (!relation) return BOOKKEEPING.includes(manager) ? {} : { objection: SCHEMA };
  const { tablespace, database, file } = relation;
  if (file < FIRST_USER_OID)
    return { objection: changesRows(record) && !STATISTICS.includes(file) ? SCHEMA : UPKEEP };
  if (tablespace !== DEFAULT_TABLESPACE) return { objection: TABLESPACE };
  return { relation: `${database}/${file}` };
}

/**
 * Adds the records from `from` to `changes`, but those of the transactions `own`. It reads up to `to`,
 * or else to the end of the log, and gives how far it got.
 */
export async function readChanges(
  reader: WalReader,
  changes: Omit<Changes, 'isBusy'>,
  { from, to, own }: { from: number; to?: number; own?: number[] },
): Promise<number> {
  let position = from;
  while ((changes.objection ?? UPKEEP) === UPKEEP && reader.startOf(position) < (to ?? Infinity)) {
    const record = await reader.next(position);
    if (!record && to === undefined) break;
    if (!record || (to ?? position) - from > MAX_BYTES) {
      // A checkpoint removes the log before it.
      changes.objection = record ? TOO_MUCH : UPKEEP;
      break;
    }
    const { relation, objection } = own?.includes(record.xid) ? {} : effectOf(record);
    if (relation) changes.written.add(relation);
    changes.objection = objection ?? changes.objection;
    position = record.end;
  }
  return position;
}
