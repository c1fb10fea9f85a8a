import type { Method } from '../../protocol';
import { pauseIdleScan, scanIfStale } from '../jobs/idle-scan';
import { repairOnce } from '../jobs/start-up';
import { compact } from '../operations/compact';
import type { StoreVerb, VerbHandler } from '../operations/context';
import { deleteSnapshot } from '../operations/delete';
import { diff } from '../operations/diff';
import { doctor } from '../operations/doctor';
import { exportSnapshot } from '../operations/export';
import {
  createFork,
  deleteFork,
  forkSecrets,
  listForks,
  markFork,
  resetFork,
} from '../operations/fork';
import { inspect } from '../operations/inspect';
import { list } from '../operations/list';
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

/** Opens the store for a verb. */
function withStore<M extends Verb>(verb: StoreVerb<M>): VerbHandler<M> {
  return async (context, params, operation) => {
    using store = await context.openStore();
    return await verb({ context, store, operation }, params);
  };
}

/** For work on snapshots: the idle scan stops until it is done. */
function working<M extends Verb>(verb: StoreVerb<M>, { wait } = { wait: true }): VerbHandler<M> {
  return async (context, params, operation) => {
    using pause = pauseIdleScan(context);
    if (wait) await pause.stopped;
    await repairOnce(context);
    return await withStore(verb)(context, params, operation);
  };
}

/** As `working`, for a verb that needs none of the scan's locks, and so need not wait for its end. */
const urgent = <M extends Verb>(verb: StoreVerb<M>): VerbHandler<M> =>
  working(verb, { wait: false });

const showingSizes = <M extends Verb>(verb: StoreVerb<M>): VerbHandler<M> =>
  withStore((scope, params) => {
    scanIfStale(scope.context);
    return verb(scope, params);
  });

export const handlers: { [M in Verb]: VerbHandler<M> } = {
  overview: showingSizes(overview),
  inspect: withStore(inspect),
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
  setBranch: withStore(setBranch),
  measure: working(measure),
  diff: working(diff),
  verify: working(verify),
  compact: working(compact),
  prune: working(prune),
  export: working((scope, params) =>
    exportSnapshot(scope, params, (archive) =>
      send(params.transfer, archive, scope.operation.signal),
    ),
  ),
  import: working(async (scope, params) => {
    const { operation } = scope;
    // Loaded on first use, with the tar library, to keep the helper's start quick.
    const { importArchive } = await import('../operations/import');
    using upload = new Upload(params.transfer, operation.signal, (bytes) =>
      operation.advance(bytes, params.archiveBytes ?? 0),
    );
    return await importArchive(scope, params, upload);
  }),
  parents: withStore(parents),
  checkpoint: urgent(checkpoint),
  endRun: withStore(endRun),
  reserve: withStore(reserve),
  createFork: urgent(createFork),
  listForks: withStore(listForks),
  resetFork,
  markFork,
  forkSecrets,
  deleteFork,
  prepare: urgent(prepare),
  shell: withStore(shell),
  readChunk,
  writeChunk,
  doctor,
  recover,
};
