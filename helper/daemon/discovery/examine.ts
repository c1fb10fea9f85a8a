// What a container runs, and where its data is.
import { posix } from 'node:path';
import type { Context } from '../context/context';
import type { Docker } from '../docker/client';
import { inspectContainer, statInContainer, type Container } from '../docker/containers';
import { readFromContainer } from '../docker/files';
import type { Database, Engine } from '../engines/engine';
import { generic } from '../engines/generic';
import {
  Evidence,
  isDataDirectory,
  recognise,
  runsOnlyClient,
  searchData,
  type Recognition,
} from '../engines/recognise';
import { engineNamed } from '../engines/registry';
import { findServers, type FoundServer } from '../engines/servers';
import { MAX_FILE_BYTES, type ContainerProcesses } from '../processes/inside';
import { inspectProcesses } from '../processes/look';
import { isAdopted, isStartedByContainer } from '../processes/roles';
import type { Observation } from '../store/observations';
import { placeMount } from './host-path';
import { recallObservation, rememberObservation } from './memory';
import { MountedFiles } from './mounted-files';
import { dataPathOf, otherPathsOf } from './observe';

export interface ExaminedContainer extends Database, Recognition {
  files: MountedFiles;
  /** Whether starting the container is known to start its server, which a person may do instead. */
  startsServer: boolean;
  /** False until the engine has made its files. */
  initialised: boolean;
  /** The container's processes when it was examined. Look again before acting on them. */
  inside?: ContainerProcesses;
  server?: FoundServer;
  /** The engines of any other servers that the container starts, and whose data it mounts. */
  companions: Engine[];
  /** The paths and settings that the container's server was last seen to use. */
  observation?: Observation;
}

/** A server, and its data directory if the server has opened that yet. */
interface Candidate {
  server: FoundServer;
  dataPath?: string;
  isMounted: boolean;
}

/** Gives undefined if the container has been removed. */
export async function examineById(
  context: Context,
  id: string,
): Promise<ExaminedContainer | undefined> {
  const container = await inspectContainer(context.docker, id);
  return container && examine(context, container);
}

export async function examine(context: Context, container: Container): Promise<ExaminedContainer> {
  const { docker } = context;
  const isUp = container.state === 'running' || container.state === 'paused';
  const [mounts, seen, known] = await Promise.all([
    Promise.all(container.mounts.map((mount) => placeMount(docker, container.id, mount))),
    isUp ? inspectProcesses(docker, container) : 'stopped',
    recallObservation(context, container),
  ]);
  const files = new MountedFiles(mounts);
  const inside = typeof seen === 'string' ? undefined : seen;
  const hint = await recognise(container, files);
  const candidates = await Promise.all(
    (inside ? findServers(inside) : []).map(async (server): Promise<Candidate> => {
      const dataPath = await dataPathOf(server, files);
      const likely = dataPath ?? server.engine.layout.dataPaths(container).find(Boolean) ?? '/';
      return { server, dataPath, isMounted: (await files.locate(likely)).mount?.writable === true };
    }),
  );
  const own = chooseServer(candidates, hint);
  const { engine, evidence } = preferObserved(
    hint,
    own?.server.engine ?? (known && engineNamed(known.engine)),
    own,
  );

  const companions = candidates.filter(
    (each) =>
      each !== own &&
      each.isMounted &&
      isStartedByContainer(each.server.inside, each.server.process),
  );

  let observation = known?.engine === engine.name ? known : undefined;
  if (own?.dataPath !== undefined) {
    const { server, dataPath } = own;
    const { required, related } = await otherPathsOf(server, dataPath);
    observation = await rememberObservation(context, container, observation, {
      engine: engine.name,
      dataPath,
      otherPaths: required,
      relatedPaths: [...related, ...companions.flatMap((each) => each.dataPath ?? [])],
    });
  } else if (
    observation &&
    !engine.layout.startsEmpty &&
    !(await isDataDirectory(engine, files, observation.dataPath))
  ) {
    observation = undefined;
  }
  return {
    container,
    files,
    engine,
    evidence,
    startsServer: startsServer(
      container,
      hint.engine === engine && hint.evidence >= Evidence.image,
      own?.server,
    ),
    inside,
    server: own?.server,
    observation,
    companions: companions.map(({ server }) => server.engine),
    ...(observation
      ? { dataPath: observation.dataPath, initialised: true }
      : await findData(docker, container, files, engine)),
    readFile: async (path) =>
      inside
        ? inside.readFile(path)
        : ((await files.read(path)) ?? readFromContainer(docker, container, path, MAX_FILE_BYTES)),
  };
}

/** An application's built-in cache, which keeps nothing in a mount, does not make it a database. */
function chooseServer(candidates: Candidate[], hint: Recognition): Candidate | undefined {
  const hinted = candidates.filter(({ server }) => server.engine === hint.engine);
  const eligible = hint.evidence === Evidence.label ? hinted : [...hinted, ...candidates];
  return eligible.find(({ isMounted }) => isMounted) ?? hinted[0];
}

function startsServer(container: Container, isConfigured: boolean, server?: FoundServer): boolean {
  if (server && !isStartedByContainer(server.inside, server.process)) return false;
  if (server && !isAdopted(server.inside, server.process)) return true;
  return isConfigured && !runsOnlyClient(container);
}

/** A server that was seen running overrules every hint except a label. */
function preferObserved(hint: Recognition, seen: Engine | undefined, own?: Candidate): Recognition {
  if (!seen || seen === generic || hint.evidence === Evidence.label) return hint;
  return { engine: seen, evidence: own ? Evidence.process : Evidence.command };
}

/** For a container that sees a database's files without running its server. */
export function asPlainFiles<T extends ExaminedContainer>(examined: T): T {
  return { ...examined, engine: generic };
}

/** The paths outside the data directory that a snapshot must cover. */
export const otherDataPathsOf = async (database: ExaminedContainer): Promise<string[]> => [
  ...((await database.engine.layout.otherDataPaths?.(database)) ?? []),
  ...(database.observation?.otherPaths ?? []),
];

async function findData(
  docker: Docker,
  container: Container,
  files: MountedFiles,
  engine: Engine,
): Promise<{ dataPath: string; initialised: boolean }> {
  const [configured] = engine.layout.dataPaths(container).filter((path) => path !== undefined);
  if (configured === undefined) return { dataPath: '/', initialised: true };
  let { path, mount } = await files.locate(posix.resolve(container.workingDirectory, configured));
  if (!mount)
    ({ path, mount } = await files.locate(await resolveImageLinks(docker, container, path)));
  if (await isDataDirectory(engine, files, path)) return { dataPath: path, initialised: true };

  // Files found elsewhere may be stale, so they count only if the configured place is unused.
  const isInUse = mount
    ? !mount.hostPath || engine.layout.startsEmpty
    : (await statInContainer(
        docker,
        container.id,
        `${path}/${engine.layout.markers[0]?.[0] ?? ''}`,
      )) !== undefined;
  const isExplicit = mount !== undefined && Object.values(container.env).includes(configured);
  const found = isInUse || isExplicit ? undefined : await searchData(container, files, [engine]);
  return {
    dataPath: found?.path ?? path,
    initialised: found !== undefined || engine.layout.startsEmpty === true,
  };
}

/** Follows links that belong to the image, which may lead into a mount. */
async function resolveImageLinks(
  docker: Docker,
  { id, mounts }: Container,
  path: string,
): Promise<string> {
  if (mounts.length === 0) return path;
  let resolved = '/';
  for (const name of path.split('/').filter(Boolean)) {
    resolved = posix.join(resolved, name);
    resolved = (await statInContainer(docker, id, resolved))?.linkTarget || resolved;
  }
  return resolved;
}

/** The version of the data files where they state one, else that of the image's server. */
export async function versionOf(database: ExaminedContainer): Promise<string | undefined> {
  const { compatibility } = database.engine;
  const ofData = await compatibility.dataVersion?.(database);
  return ofData ?? compatibility.serverVersion(database.container);
}
