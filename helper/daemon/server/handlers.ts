import { compact } from '../operations/compact';
import type { Context } from '../context/context';
import { deleteSnapshot } from '../operations/delete';
import { diff } from '../operations/diff';
import { doctor } from '../operations/doctor';
import { exportSnapshot } from '../operations/export';
import { repairAfterCompact } from '../jobs/start-up';
import { inspect } from '../operations/inspect';
import { list } from '../operations/list';
import { measure } from '../jobs/disk-use';
import type { Operation } from '../context/operation';
import { overview } from '../discovery/describe-all';
import { pin } from '../operations/pin';
import { prune } from '../operations/prune';
import { rename } from '../operations/rename';
import { restore, undo } from '../operations/restore';
import { recoverAll } from '../lifecycle/recovery';
import { snapshot } from '../operations/snapshot';
import { pauseStocktaking, takeStockIfStale } from '../jobs/idle-scan';
import { readChunk, writeChunk } from './transfers';
import { verify } from '../operations/verify';
import type { Method, Params, Results } from '../../protocol';

/** The rest concern the helper or the connection, and are answered in connection.ts. */
export type Verb = Exclude<Method, 'status' | 'stop' | 'watch'>;

type Handler<P, R> = (context: Context, params: P, operation: Operation) => Promise<R>;
export type Handlers = { [M in Verb]: Handler<Params<M>, Results[M]> };

/** Work on snapshots, which background sizes and checksums make way for. */
function working<P, R>(handler: Handler<P, R>, { wait } = { wait: true }): Handler<P, R> {
  return async (context, params, operation) => {
    using pause = pauseStocktaking(context);
    if (wait) await pause.stopped;
    await repairAfterCompact(context);
    return await handler(context, params, operation);
  };
}

/** It needs nothing that the background work holds, and does not even wait for that to stop. */
const urgent = <P, R>(handler: Handler<P, R>): Handler<P, R> => working(handler, { wait: false });

function showingSizes<P, R>(handler: Handler<P, R>): Handler<P, R> {
  return (context, params, operation) => {
    takeStockIfStale(context);
    return handler(context, params, operation);
  };
}

export const handlers: Handlers = {
  overview: showingSizes(overview),
  inspect,
  list: showingSizes(list),
  snapshot: urgent(snapshot),
  restore: urgent(restore),
  undo: urgent(undo),
  delete: working(deleteSnapshot),
  rename: working(rename),
  pin: working(pin),
  measure: working(measure),
  diff: working(diff),
  verify: working(verify),
  compact: working(compact),
  prune: working(prune),
  export: working(exportSnapshot),
  // Loaded on first use, with the tar library, to keep the helper's start quick.
  import: working(async (...request) =>
    (await import('../operations/import')).importArchive(...request),
  ),
  readChunk,
  writeChunk,
  doctor,
  recover: (context) => recoverAll(context).then(() => null),
};
