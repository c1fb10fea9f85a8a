// A frozen database's files are a crash image. Recovering a copy of them once, here, spares every
// restore the wait. The snapshot itself is never written to.
import { RESERVE_BYTES } from '../../catalog/space';
import type { DataMount } from '../../discovery/data-mounts';
import type { ExaminedContainer } from '../../discovery/examine';
import { planOtherFiles, withMounts } from '../../discovery/other-files';
import { savedFiles } from '../../discovery/saved-files';
import { ignoringDockerFailure, type Docker } from '../../docker/client';
import type { Container } from '../../docker/containers';
import { changedPaths, type Member } from '../../docker/files';
import { readBlueprint } from '../../docker/fork-containers';
import { NeverStarted, runThrowaway } from '../../docker/throwaway';
import { keepRecovered } from '../../store/standby';
import { newId } from '../../store/store';
import { createTree, openTree, syncTreeSets, type TreeSet } from '../../store/tree-set';
import { startCopy } from '../../store/trees';
import { isWithin } from '../../util/paths';
import type { FillContext } from './fill-context';

const PASSWD = '/etc/passwd';

const fileAt = (path: string, text: string): Member => ({
  header: { name: path.slice(1), mode: 0o644 } as Member['header'],
  contents: Buffer.from(text),
});

/** Postgres refuses to run as a user without a name, which is what "--user 1000" makes. */
const passwdFor = ({ uid, gid }: { uid: number; gid: number }): Member =>
  fileAt(PASSWD, `database:x:${uid}:${gid}::/:/bin/false\n`);

const isMounted = ({ mounts }: Container, path: string): boolean =>
  mounts.some(({ destination }) => isWithin(path, destination));

/** A new container lacks what was written into this one, and could look for the logs elsewhere. */
async function hasOwnSettings(
  docker: Docker,
  { engine, container }: ExaminedContainer,
): Promise<boolean> {
  const { settingsFiles } = engine.durability;
  if (!settingsFiles) return false;
  const paths = await ignoringDockerFailure(changedPaths(docker, container));
  return paths?.some((path) => settingsFiles.test(path) && !isMounted(container, path)) ?? true;
}

/** After `failed` the trees are in an unknown state, and must be copied again. */
export async function recoverAhead(
  fill: FillContext,
  copy: TreeSet,
  mounts: DataMount[],
): Promise<'unneeded' | 'recovered' | 'failed'> {
  const { context, store, target, manifest, job } = fill;
  const { engine, container, dataPath } = target.database;
  if (!engine.durability.recoveryCommand || context.unrecoverableAhead.has(manifest.id))
    return 'unneeded';

  const files = await savedFiles(store, container, manifest, copy);
  const database = { ...target.database, files };
  const command = await engine.durability.recoveryCommand(database);
  const owner = await files.stat(dataPath);
  if (!command || !owner) return 'unneeded';
  const leaveToRestores = (why: string | number): void => {
    context.log(`Crash recovery of snapshot ${manifest.id} is left to each restore (${why})`);
    context.unrecoverableAhead.add(manifest.id);
  };
  if (await hasOwnSettings(context.docker, target.database)) {
    leaveToRestores('its container has files of settings that its image lacks');
    return 'unneeded';
  }

  const signal = job.signal ?? new AbortController().signal;
  const [blueprint, otherFiles] = await Promise.all([
    readBlueprint(context.docker, container.id, container.imageId),
    planOtherFiles(context.docker, target.database, mounts),
  ]);
  // Like a fork, it has the parent's runtime and user namespace, and none of its sockets.
  const options = {
    ...withMounts(blueprint.options, files, otherFiles),
    Entrypoint: command,
    Cmd: [],
    User: `${owner.uid}:${owner.gid}`,
  };
  const copies = [
    ...otherFiles.copies,
    ...Object.entries(engine.durability.recoveryFiles ?? {}).map((file) => fileAt(...file)),
    ...(isMounted(container, PASSWD) ? [] : [passwdFor(owner)]),
  ];
  const code = await runThrowaway(context.docker, copy.id, options, copies, signal).catch(
    (error: unknown) => {
      // Any other failure may have left the container running, and then these trees are of no use.
      if (error instanceof NeverStarted) return error.message;
      throw error;
    },
  );
  if (code !== 0 || (await engine.durability.recoveryCommand(database))) {
    leaveToRestores(code);
    return 'failed';
  }

  const recovered = {
    id: newId(),
    mounts: manifest.mounts.map(({ depot }) => ({ depot })),
  };
  await keepRecovered(store, manifest.id, recovered, async () => {
    for (const [index, { reflinks }] of mounts.entries()) {
      using source = await openTree(store, copy, index);
      using base = await openTree(store, manifest, index);
      using tree = await createTree(store, recovered, index);
      const method = reflinks ? 'reflink' : 'copy_file_range';
      // The copy kept the snapshot's file times, so a file with the same time is one that recovery
      // left alone, and can be shared with the snapshot without reading it.
      await startCopy(source, tree, {
        method,
        bases: [base],
        trustBase: true,
        reserveBytes: 8 * RESERVE_BYTES,
      }).finish(job);
    }
    await syncTreeSets(store, [recovered]);
  });
  return 'recovered';
}
