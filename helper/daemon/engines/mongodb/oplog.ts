// A reset in the running server cannot shorten the oplog, so it notes there what it has taken back.
import type { Timestamp } from 'bson';
import type { ForkSecrets } from '../../../protocol';
import { firstBatch, type Run } from './client';

const msg = 'reset by Rewind';

/** Its write concern keeps reads of what a majority has, as in transactions, from seeing the test's writes. */
export const noteOfReset = (since: Timestamp): object => ({
  appendOplogNote: 1,
  data: { msg, since },
  writeConcern: { w: 'majority' },
});

export async function readTakenBack(run: Run): Promise<ForkSecrets['takenBack']> {
  const pipeline = [
    { $match: { op: 'n', 'o.msg': msg } },
    { $group: { _id: '$o.since', until: { $max: '$ts' } } },
  ];
  const command = { aggregate: 'oplog.rs', pipeline, cursor: { batchSize: 1e9 } };
  const stretches = await firstBatch<{ _id: Timestamp; until: Timestamp }>(run, command, 'local');
  return stretches.map(({ _id, until }) => [String(_id.toBigInt()), String(until.toBigInt())]);
}
