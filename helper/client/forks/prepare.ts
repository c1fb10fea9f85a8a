// Building a snapshot by running a command against a fork, unless it is up to date.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import spawn from 'cross-spawn';
import {
  cancelled,
  hasCode,
  RewindError,
  type ForkInfo,
  type ParentInfo,
  type Preparation,
  type SnapshotInfo,
} from '../../protocol';
import type { CallOptions } from '../call';
import { currentBranch } from '../git';
import { withOnPath } from '../programs';
import { checkNames, environmentFor, type Forks } from '../redirect/environment';
import type { Session } from '../session';
import { wantsStandby } from '../standby';
import { isRunning, Lease, release } from './lease';
import { destinationOf, findParents, type Database } from './parents';
import { maxForks } from './request';
import { ParentWatch } from './watch';

export interface Recipe {
  /** Globs for the files that the snapshot is built from. A folder stands for all that is in it. */
  inputs: string | string[];
  /** It migrates and seeds the database, and is redirected to a fork. A string is run by the shell. */
  command: string | string[];
  /** The snapshot to begin with. Default: an empty database. */
  fromSnapshot?: string;
  /** Environment variables that are to lead to the fork, whatever they hold. Default: `DATABASE_URL`. */
  env?: string | string[];
  /** How long the database may take to answer. */
  timeoutSeconds?: number;
}

export interface PrepareResult {
  id: string;
  name: string;
  /** False if it was up to date. */
  built: boolean;
  /** The first of `snapshots`. */
  snapshot: SnapshotInfo;
  /** One for each database. */
  snapshots: SnapshotInfo[];
  elapsedMs: number;
  warnings: string[];
}

export interface Build extends Recipe {
  database: Database;
  name: string;
  cwd: string;
  force?: boolean;
  /** Called just before the command runs. */
  onCommand?: () => void;
}

/** Of all that the client knows the snapshot to be built from. */
export async function digestRecipe({ inputs, command, env, cwd }: Build): Promise<string> {
  const isText = (given: unknown): boolean =>
    [given].flat().every((each) => typeof each === 'string');
  if (!isText(inputs) || !isText(command) || ![command].flat()[0]?.trim())
    throw new RewindError(
      'invalidRequest',
      'To build a snapshot, Rewind needs both "inputs" and a "command".',
      'Give each as a string, or a list of strings.',
    );
  const { digestInputs } = await import('./inputs');
  const files = await digestInputs([inputs].flat(), cwd);
  return createHash('sha256')
    .update(`${files} ${checkNames(env)?.join() ?? ''} ${[command].flat().join(' ')}`)
    .digest('hex');
}

export async function prepareSnapshots(
  session: Session,
  build: Build,
  given: CallOptions,
): Promise<PrepareResult> {
  const began = performance.now();
  const { name, fromSnapshot, force, timeoutSeconds, cwd } = build;
  const options = { ...given, folder: cwd };
  // Taken beforehand, so that a file which changes during the build makes the next one run.
  const inputs = await digestRecipe(build);
  const helper = await session.pin();
  const parents = await findParents(helper, build.database, cwd, options);
  const request = { name, fromSnapshot, force, timeoutSeconds, inputs, maxForks: maxForks() };
  const found = new Map<ParentInfo, Preparation>();
  const warnings: string[] = [];
  const ask = async (parent: ParentInfo, rebuild = false): Promise<void> => {
    const params = { ...request, container: parent.container, rebuild };
    const preparation = await helper.call('prepare', params, options);
    found.set(parent, preparation);
    warnings.push(...preparation.warnings);
  };
  const forks = (): ForkInfo[] => [...found.values()].flatMap(({ fork }) => fork ?? []);
  const result = (snapshots: SnapshotInfo[]): PrepareResult => {
    const [snapshot] = snapshots as [SnapshotInfo];
    return {
      ...{ id: snapshot.id, name: snapshot.name, built: forks().length > 0, snapshot, snapshots },
      elapsedMs: Math.round(performance.now() - began),
      warnings,
    };
  };

  try {
    for (const parent of parents) await ask(parent);
    if (forks().length === 0)
      return result([...found.values()].flatMap((each) => each.snapshot ?? []));
    // One command fills them all.
    for (const parent of parents) if (!found.get(parent)?.fork) await ask(parent, true);
    warnings.push(...(await runOnForks(session, build, parents, forks(), options)));
    const snapshots: SnapshotInfo[] = [];
    for (const { id } of forks()) {
      const params = { mode: 'stop', branch: currentBranch(cwd), standby: wantsStandby() } as const;
      const taken = await helper.call('snapshot', { container: id, ...params }, options);
      snapshots.push(...taken.snapshots);
      warnings.push(...taken.warnings);
    }
    return result(snapshots);
  } catch (error) {
    // A command whose database was taken away fails through no fault of its own.
    if (!hasCode(error, 'commandFailed', 'containerNotFound')) throw error;
    const running = await Promise.all(forks().map((fork) => isRunning(helper, fork, 'silent')));
    if (!running.includes(false)) throw error;
    throw new RewindError(
      'forkNotFound',
      `"${name}" was not built, because its fork ended while the command ran.`,
      'A fork ends if it is deleted, or if its server or Docker stops. No snapshot was changed.',
    );
  } finally {
    await Promise.all(forks().map((fork) => release(session, fork)));
  }
}

/** Gives warnings. The forks stay, to be saved. */
async function runOnForks(
  session: Session,
  build: Build,
  parents: ParentInfo[],
  forks: ForkInfo[],
  options: CallOptions,
): Promise<string[]> {
  const leases = await Promise.all(
    forks.map((fork) =>
      Lease.open(session, { cwd: build.cwd, env: process.env }, () => Promise.resolve(fork)),
    ),
  );
  try {
    for (const lease of leases) await lease.start();
    const destinations = parents.map((parent, index) =>
      destinationOf(parent, leases[index] as Lease),
    );
    const watch = await ParentWatch.begin(session, parents, options);
    const { warnings } = watch;
    build.onCommand?.();
    const redirected = { destinations, names: checkNames(build.env) };
    const failure = await run(build, redirected, options.signal).catch((error: unknown) => error);
    const { messages } = await watch.end();
    const isUnused = !leases.some(({ relay }) => relay.wasUsed);
    const error = failure ?? (isUnused ? neverConnected(build) : undefined);
    if (error === undefined) return [...warnings, ...messages];
    if (!(error instanceof RewindError)) throw error as Error;
    throw new RewindError(error.code, [error.message, ...messages].join('\n'), error.hint);
  } finally {
    for (const { relay } of leases) {
      relay.close();
      relay.dropClients();
    }
  }
}

const neverConnected = ({ name }: Build): RewindError =>
  new RewindError(
    'commandFailed',
    `"${name}" was not built, because the command never connected to the fork.`,
    'Have it take its address from a variable or a .env file. From inside another container, a fork cannot be reached.',
  );

async function run(
  { command, cwd, name }: Build,
  forks: Forks,
  signal?: AbortSignal,
): Promise<undefined> {
  // As under npm, which an editor's test explorer does not go through.
  const own = withOnPath(join(cwd, 'node_modules', '.bin'));
  const env = { ...own, ...environmentFor([forks], own, cwd).variables };
  const [program = '', ...args] = [command].flat();
  // Standard output is for results, such as a reporter's JSON.
  const child = spawn(program, args, {
    cwd,
    env,
    signal,
    shell: typeof command === 'string',
    stdio: ['inherit', 2, 2],
  });
  const failure = await once(child, 'exit').then(
    ([code, ending]) => {
      if (code === null) return `was ended by ${String(ending)}`;
      return code === 0 ? undefined : `exited with code ${String(code)}`;
    },
    (error: unknown) => {
      const { code = '' } = error as NodeJS.ErrnoException;
      return code === 'ENOENT' ? 'was not found' : `cannot be run (${code})`;
    },
  );
  if (signal?.aborted) throw cancelled('No snapshot was made.');
  if (failure === undefined) return undefined;
  throw new RewindError(
    'commandFailed',
    `"${name}" was not built, because "${[command].flat().join(' ')}" ${failure}.`,
    'Mend that, and try again. No snapshot was changed.',
  );
}
