import { RewindError, type Check, type Params } from '../../protocol';
import { isDiskShort, megabytes } from '../catalog/space';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import type { Scope } from '../context/scope';
import { describeContainers } from '../discovery/describe-all';
import { readCatalog } from '../store/catalog';
import { mountOf, readMounts } from '../store/filesystem';
import { listKeptTrees } from '../store/fork-trees';
import { readJournal } from '../store/journal';
import type { CatalogEntry } from '../store/manifest';
import type { Store } from '../store/store';
import { MAIN_ROOT, openTreesFolder } from '../store/tree-set';
import { recoverTransaction } from '../transactions/recovery';
import { checkRemoved } from './doctor/removed';

const GETTING_REFLINKS =
  'For instant snapshots, put Docker’s data on XFS (mkfs.xfs -m reflink=1) or Btrfs: a partition, ' +
  'or a loop-mounted file. Stop Docker, copy the data root there with "cp -a", set "data-root" ' +
  'in /etc/docker/daemon.json, and start Docker again.';

const gigabytes = (bytes: number): string => `${(bytes / 1e9).toFixed(1)} GB`;

export async function doctor(
  context: Context,
  _: Params<'doctor'>,
  operation: Operation,
): Promise<Check[]> {
  const checks: Check[] = [];
  try {
    const { version, dataRoot } = await context.docker.info();
    checks.push({
      name: 'Docker',
      status: 'ok',
      message: `Version ${version}, with its data in ${dataRoot}.`,
    });
    using store = await context.openStore();
    const catalog = await readCatalog(store);
    checks.push(...(await checkDisk(context, store)), ...(await checkKeptTrees(store)));
    const scope = { context, store };
    checks.push(...(await checkRemoved(scope, catalog, operation.signal)));
    checks.push(...(await checkStore(scope, catalog)), ...(await checkContainers(scope)));
  } catch (error) {
    if (!(error instanceof RewindError)) throw error;
    checks.push({
      name: checks.length > 0 ? 'Store' : 'Docker',
      status: 'failed',
      message: error.message,
      hint: error.hint,
    });
  }
  return checks;
}

async function checkDisk({ capabilities }: Context, store: Store): Promise<Check[]> {
  using trees = await openTreesFolder(store, MAIN_ROOT);
  const mount = await mountOf(trees, await readMounts());
  const { reflink, punchHole } = await capabilities.ofFiles(trees, mount);
  const { freeBytes, totalBytes } = await trees.space();
  const isLow = isDiskShort({ freeBytes, totalBytes });
  const check = (name: string, status: Check['status'], message: string, hint: string): Check => ({
    name,
    status,
    message,
    hint: status === 'ok' ? undefined : hint,
  });
  const canExchange = await capabilities.canExchange(trees, mount).catch(() => isLow);
  const { type } = mount;
  return [
    check(
      'Atomic exchange',
      canExchange ? 'ok' : 'failed',
      `${type} ${canExchange ? 'can' : 'cannot'} swap two directories in one step.`,
      'Restores need it. Put Docker’s data on ext4, XFS or Btrfs.',
    ),
    check(
      'Reflinks',
      reflink ? 'ok' : 'warning',
      reflink
        ? `${type} has them: snapshots are instant.`
        : `${type} has none: a snapshot copies the files that have changed.`,
      GETTING_REFLINKS,
    ),
    check(
      'Hole punching',
      punchHole ? 'ok' : 'warning',
      `${type} ${punchHole ? 'can' : 'cannot'} free blocks inside a file.`,
      'Only compacting needs it.',
    ),
    check(
      'Free space',
      isLow ? 'warning' : 'ok',
      `${gigabytes(freeBytes)} of ${gigabytes(totalBytes)}.`,
      'With so little, no standby is prepared, and restores take longer. Delete some snapshots.',
    ),
  ];
}

async function checkKeptTrees(store: Store): Promise<Check[]> {
  const bytes = (await listKeptTrees(store)).reduce((sum, { kept }) => sum + kept.bytes, 0);
  const message = `${megabytes(bytes)} from finished forks make the next ones quick. "db-rewind prune" frees them.`;
  return bytes > 0 ? [{ name: 'Kept files', status: 'ok', message, bytes }] : [];
}

async function checkStore(scope: Scope, catalog: CatalogEntry[]): Promise<Check[]> {
  const { context, store } = scope;
  const checks = catalog.flatMap(({ manifest, problem }): Check[] => {
    if (problem)
      return [{ name: 'Store', status: 'warning', message: problem.message, hint: problem.hint }];
    if (!context.unrecoverableAhead.has(manifest.id)) return [];
    const message = `Crash recovery of "${manifest.name}" of ${manifest.owner} failed ahead of time, so each restore and fork has to do it.`;
    const hint = 'A snapshot taken with "--mode stop" needs no recovery.';
    return [{ name: 'Store', status: 'warning', message, hint }];
  });
  for (const { id, stage } of await readJournal(store))
    await recoverTransaction(scope, id).catch((error: unknown) => {
      const message = `An interrupted operation (${store.journal.path}/${id}.${stage}) cannot be finished, and blocks others on the same data. ${(error as Error).message}`;
      const hint = error instanceof RewindError ? error.hint : 'The helper’s log has the details.';
      checks.push({ name: 'Journal', status: 'failed', message, hint });
    });
  const message = `${store.root.path}; every manifest is readable.`;
  return checks.length > 0 ? checks : [{ name: 'Store', status: 'ok', message }];
}

async function checkContainers(scope: Scope): Promise<Check[]> {
  const containers = await describeContainers(scope);
  return containers.flatMap(({ name, problem }) =>
    problem
      ? [{ name, status: 'warning' as const, message: problem.message, hint: problem.hint }]
      : [],
  );
}
