// What a container runs, and where its data is.
import { posix } from 'node:path';
import type { Docker } from '../docker/client';
import { statInContainer, type Container } from '../docker/containers';
import { exec } from '../docker/output';
import type { Database, Engine } from '../engines/engine';
import { generic } from '../engines/generic';
import { isMarked, recognise, searchData } from '../engines/recognise';
import { place } from './host-path';
import { MountedFiles } from './mounted-files';

export interface Examined extends Database {
  files: MountedFiles;
  engine: Engine;
  evidence: number;
  /** False until the engine has made its files. */
  initialised: boolean;
}

export async function examine(docker: Docker, container: Container): Promise<Examined> {
  const files = new MountedFiles(
    await Promise.all(container.mounts.map((mount) => place(docker, mount))),
  );
  const { engine, evidence } = await recognise(container, files);
  return {
    container,
    files,
    engine,
    evidence,
    ...(await findData(docker, container, files, engine)),
    exec: (command, options) => exec(docker, container, command, options),
  };
}

/** For a container that sees a database's files without running its server. */
export const asPlainFiles = (examined: Examined): Examined => ({ ...examined, engine: generic });

async function findData(
  docker: Docker,
  container: Container,
  files: MountedFiles,
  engine: Engine,
): Promise<{ dataPath: string; initialised: boolean }> {
  const [configured] = engine.dataPaths(container).filter((path) => path !== undefined);
  if (configured === undefined) return { dataPath: '/', initialised: true };
  let { path, mount } = await files.locate(posix.resolve(container.workingDirectory, configured));
  if (!mount) ({ path, mount } = await files.locate(await throughImage(docker, container, path)));
  if (await isMarked(engine, files, path)) return { dataPath: path, initialised: true };

  // Files found elsewhere may be stale: they count only if the configured place holds none.
  const isInUse = mount
    ? !mount.hostPath || engine.startsEmpty
    : (await statInContainer(docker, container.id, `${path}/${engine.markers[0]?.[0] ?? ''}`)) !==
      undefined;
  const isExplicit = mount !== undefined && Object.values(container.env).includes(configured);
  const found = isInUse || isExplicit ? undefined : await searchData(container, files, [engine]);
  return {
    dataPath: found?.path ?? path,
    initialised: found !== undefined || engine.startsEmpty === true,
  };
}

/** Follows links that belong to the image, which may lead into a mount. */
async function throughImage(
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
export async function versionOf(database: Examined): Promise<string | undefined> {
  const { engine, container } = database;
  return (await engine.dataVersion?.(database)) ?? engine.serverVersion(container);
}
