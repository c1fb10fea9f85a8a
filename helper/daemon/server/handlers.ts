import type { Method, Params, RestorePreview, Results } from '../../protocol';
import type { Operation } from '../context/operation';
import { pauseIdleScan, scanIfStale } from '../jobs/idle-scan';
import { repairOnce } from '../jobs/start-up';
import { compact } from '../operations/compact';
import { HelperContext } from '../operations/context';
import { createFork } from '../operations/create-fork';
import { deleteSnapshot } from '../operations/delete';
import { deleteFork } from '../operations/delete-fork';
import { diff } from '../operations/diff';
import { doctor } from '../operations/doctor';
import { exportSnapshot } from '../operations/export';
import { forkSecrets } from '../operations/fork-secrets';
import { inspect } from '../operations/inspect';
import { list } from '../operations/list';
import { listForks } from '../operations/list-forks';
import { markFork } from '../operations/mark-fork';
import { measure } from '../operations/measure';
import { networkPeers } from '../operations/network-peers';
import { overview } from '../operations/overview';
import { parents } from '../operations/parents';
import { pin } from '../operations/pin';
import { prepare } from '../operations/prepare';
import { prune } from '../operations/prune';
import { recover } from '../operations/recover';
import { rename } from '../operations/rename';
import { reserve } from '../operations/reserve';
import { resetFork } from '../operations/reset-fork';
import { restore, undo } from '../operations/restore';
import { setBranch } from '../operations/set-branch';
import { shell } from '../operations/shell';
import { snapshot } from '../operations/snapshot';
import { checkpoint, endRun } from '../operations/snapshot/checkpoint';
import { beginTests, endTests } from '../operations/test-runs';
import { verify } from '../operations/verify';
import { readChunk, send, Upload, writeChunk } from './transfers';

/** The rest concern the helper or the connection, and are answered in connection.ts. */
export type Verb = Exclude<Method, 'status' | 'stop' | 'watch'>;

type Handler<P, R> = (context: HelperContext, params: P, operation: Operation) => Promise<R>;
export type Handlers = {
  [M in Verb]: Handler<Params<M>, Results[M] | (M extends 'restore' ? RestorePreview : never)>;
};

/** For work on snapshots: the idle scan stops until it is done. */
function working<P, R>(handler: Handler<P, R>, { wait } = { wait: true }): Handler<P, R> {
  return async (context, params, operation) => {
    using pause = pauseIdleScan(context);
    if (wait) await pause.stopped;
    await repairOnce(context);
    return await handler(context, params, operation);
  };
}

/**
 * As `working`, but it needs none of the scan's locks, so it does not wait for the scan to stop.
 */
const urgent = <P, R>(handler: Handler<P, R>): Handler<P, R> => working(handler, { wait: false });

function showingSizes<P, R>(handler: Handler<P, R>): Handler<P, R> {
  return (context, params, operation) => {
    scanIfStale(context);
    return handler(context, params, operation);
  };
}

export const handlers: Handlers = {
  overview: showingSizes(overview),
  inspect,
  networkPeers,
  list: showingSizes(list),
  snapshot: urgent(snapshot),
  restore: urgent(restore),
  undo: urgent(undo),
  beginTests,
  endTests,
  delete: working(deleteSnapshot),
  rename: working(rename),
  pin: working(pin),
  setBranch,
  measure: working(measure),
  diff: working(diff),
  verify: working(verify),
  compact: working(compact),
  prune: working(prune),
  export: working((context, params, operation) =>
    exportSnapshot(context, params, operation, (archive) =>
      send(params.transfer, archive, operation.signal),
    ),
  ),
  import: working(async (context, params, operation) => {
    // Loaded on first use, with the tar library, to keep the helper's start quick.
    const { importArchive } = await import('../operations/import');
    using upload = new Upload(params.transfer, operation.signal, (bytes) =>
      operation.advance(bytes, params.archiveBytes ?? 0),
    );
    return await importArchive(context, params, operation, upload);
  }),
  parents,
  checkpoint: urgent(checkpoint),
  endRun,
  reserve,
  createFork: urgent(createFork),
  listForks,
  resetFork,
  markFork,
  forkSecrets,
  deleteFork,
  prepare: urgent(prepare),
  shell,
  readChunk,
  writeChunk,
  doctor,
  recover,
};
