// Whether a restore can reload a server, as far as its container and the layout of its data decide.
import { posix } from 'node:path';
import { mountsUsing } from '../discovery/attached-containers';
import type { DataMount } from '../discovery/data-mounts';
import type { MountedFiles } from '../discovery/mounted-files';
import { Docker } from '../docker/client';
import type { Container } from '../docker/containers';
import type { Objection, Server } from '../engines/engine';
import type { Process } from '../processes/inside';
import { ancestorsOf, isSafeToKill, isStartedByContainer } from '../processes/roles';
import { Directory, ifPresent } from '../store/directory';
import { fixedAt, openLevels, type InPlace } from '../store/entry-exchange';
import { samePermissions } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import { isWithin } from '../util/paths';
import { ResourceStack } from '../util/resource-stack';
import { entriesUnderMounts, innerMounts, objectToInnerMounts } from './inner-mounts';
import { viewOf, type ReloadableServer } from './reload';

export interface Candidate {
  /** The mounts that the restore replaces. */
  mounts: DataMount[];
  /** The container's mounts, with the new trees in the place of those. */
  files: MountedFiles;
  /** The other running containers of the restore. */
  others: Container[];
}

/** Gives the objection, if there is one. Otherwise it sets `database.exchange`. */
export async function planExchangeInPlace(
  docker: Docker,
  database: ReloadableServer,
  { mounts, files, others }: Candidate,
): Promise<Objection> {
  const { dataPath, reloader, server, live } = database;
  const [mount, ...more] = mounts;
  if (!mount || more.length > 0) return 'its data is in several mounts';
  const { destination, hostPath } = mount;
  const [home, tree] = [database.files, files].map(
    (all) => all.mounts.find((each) => each.destination === destination)?.hostPath,
  );
  if (home !== hostPath || tree === undefined || !isWithin(dataPath, destination))
    return 'the snapshot holds more than the container mounts';
  const ofMounts = objectToInnerMounts(database, [destination]);
  if (ofMounts) return ofMounts;
  for (const other of others)
    if ((await mountsUsing(docker, other, mounts)).length > 0)
      return `${other.name} is running on the same data`;

  const path = posix.relative(destination, dataPath).split('/').filter(Boolean);
  const { gate, staying, lockFile } = reloader;
  const incoming = { ...viewOf(files, server.inside), destination };
  const inner = innerMounts(database, [destination]);
  const [ofEngine, ofPrograms, inPlace] = await Promise.all([
    reloader.object(database, live, incoming),
    objectionOfPrograms(database, destination, inner),
    compareLayouts(mount, tree, inner, { path, gate, staying, lockFile }),
  ]);
  if (typeof inPlace === 'string') return ofEngine ?? ofPrograms ?? inPlace;
  database.exchange = { incoming, inPlace };
  return ofEngine ?? ofPrograms;
}

/** The processes that a halt does not end. After "program & exec server", one is the server's child. */
export const outlivingHalt = ({ inside, process }: Server): Process[] =>
  inside.processes.filter(
    (each) =>
      ![each, ...ancestorsOf(inside, each)].some(
        ({ parent, name }) => parent === process.pid && name === process.name,
      ),
  );

/** A program that outlives the exchange would go on with whatever old files it has open. */
async function objectionOfPrograms(
  { server: { inside, process }, dataPath }: ReloadableServer,
  destination: string,
  inner: string[],
): Promise<Objection> {
  const wrappers = ancestorsOf(inside, process);
  const isExchanged = (path = '/'): boolean =>
    isWithin(path, destination) &&
    !isWithin(dataPath, path) &&
    !inner.some((mount) => isWithin(path, mount));
  const objections = await mapSettled(
    outlivingHalt({ inside, process }),
    async (each): Promise<Objection> => {
      const isProgram = each !== process && !wrappers.includes(each) && !isSafeToKill(each);
      if (isProgram && dataPath !== destination && isStartedByContainer(inside, each))
        return `${each.name} runs beside its server, and may use the rest of ${destination}`;
      const [open = [], folder] = await Promise.all([
        inside.openFiles(each),
        each === process ? undefined : inside.workingDirectory(each),
      ]);
      const held = [folder, ...open.map((file) => file.path)].find(isExchanged);
      return held && `${each.name} has ${held} open`;
    },
  );
  return objections.find(Boolean)?.replace(/\p{C}/gu, '');
}

/** The folders that stay must equal the snapshot's, and no file may need what a real start mends. */
async function compareLayouts(
  { destination, hostPath: livePath }: DataMount,
  treePath: string,
  inner: string[],
  layout: Omit<InPlace, 'incoming'>,
): Promise<InPlace | string> {
  using resources = new ResourceStack();
  const [lives, trees] = await mapSettled([livePath, treePath], async (top) =>
    ifPresent(openLevels(resources, resources.add(await Directory.open(top)), layout.path)),
  );
  if (!lives || !trees) return 'the snapshot’s folders are not those of the live data';
  const folders = trees.map((held, depth) => ({
    path: posix.join(destination, ...layout.path.slice(0, depth)),
    live: lives[depth] ?? held,
    held,
  }));
  const mounted = await entriesUnderMounts(folders, inner);
  if (typeof mounted === 'string') return mounted;
  const levels = await mapSettled([...folders.entries()], async ([depth, { live, held }]) => {
    const [isSame, liveNames, entries, own] = await Promise.all([
      samePermissions(live, held),
      live.list(),
      held.inodes(),
      live.stat(),
    ]);
    const names = entries.map(({ name }) => name);
    if (!isSame) return 'the snapshot’s folders have other owners, modes or labels';
    if ([...liveNames, ...names].some((name) => name.includes('\uFFFD')))
      return 'the name of one of its files is not UTF-8';
    const isData = depth === layout.path.length;
    // The images give every file in the data directory to the server's user as they start.
    if (isData && entries.some(({ uid }) => uid !== Number(own.uid)))
      return 'some of the snapshot’s files have another owner';
    if (isData && !names.includes(layout.gate)) return `the snapshot has no ${layout.gate}`;
    return entries
      .filter(
        ({ name }) => (isData && name === layout.gate) || !fixedAt(layout, depth).includes(name),
      )
      .map(({ name, inode }): [string, string] => [name, inode]);
  });
  const incoming = levels.filter((level) => typeof level !== 'string');
  return levels.find((level) => typeof level === 'string') ?? { ...layout, incoming, mounted };
}
