import { RewindError } from '../../protocol';
import { generic } from '../engines/generic';
import { isDataDirectory } from '../engines/recognise';
import { engineNamed } from '../engines/registry';
import type { Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import type { DataMount } from './data-mounts';
import type { Target } from './plan';
import { savedFiles } from './saved-files';

/** Throws if the container could not open the snapshot. Gives warnings for lesser differences. */
export async function checkCompatible(
  store: Store,
  target: Target,
  manifest: Manifest,
  { mayHaveMoved = false } = {},
): Promise<string[]> {
  const { database } = target;
  const { container, engine } = database;
  const isOtherImage = manifest.imageId !== container.imageId && manifest.image !== '';
  const refuse = (cause: string): RewindError => {
    const id = manifest.imageId.replace(/^sha256:/, '').slice(0, 12);
    const image = isOtherImage
      ? `${manifest.image}${id && ` (${id})`}`
      : `an image of ${describe(manifest)}`;
    return new RewindError(
      'incompatible',
      `${container.name} cannot open "${manifest.name}": ${cause}.`,
      `Recreate the container from ${image}, with the mounts that it had, and restore again.`,
    );
  };
  if (manifest.engine !== engine.name && manifest.engine !== generic.name && engine !== generic) {
    throw refuse(`it holds ${describe(manifest)} data, and ${container.image} is ${engine.title}`);
  }
  // A running server has opened its present files, so their version is the server's too.
  const server =
    engine.compatibility.serverVersion(container) ??
    (container.state === 'running'
      ? await engine.compatibility.dataVersion?.(database)
      : undefined);
  const { engineVersion } = manifest;
  if (engineVersion && server && !engine.compatibility.canOpen(engineVersion, server)) {
    const runs = describe({ engine: engine.name, engineVersion: server });
    throw refuse(`it is from ${describe(manifest)}, and ${container.image} is ${runs}`);
  }
  const absent = manifest.mounts.find(
    (each) => !target.mounts.some(({ destination }) => destination === each.destination),
  );
  if (absent) throw refuse(`it holds ${absent.destination}, where the container has no data mount`);
  if (
    engine !== generic &&
    manifest.dataPath !== undefined &&
    manifest.dataPath !== database.dataPath &&
    !(await holdsDataAt(store, target, manifest))
  ) {
    throw refuse(
      `its data is at ${manifest.dataPath}, and the container looks in ${database.dataPath}`,
    );
  }
  if (!mayHaveMoved) requireSamePlaces(target, manifest);
  const added = target.mounts.filter((mount) => !mountsOf(target, manifest).includes(mount));
  const home =
    engine === generic ? undefined : (await database.files.locate(database.dataPath)).mount;
  if (added.some(({ destination }) => destination === home?.destination)) {
    throw refuse(`it does not hold ${database.dataPath}, where the data now is`);
  }
  const warnings = added.map(
    ({ destination }) => `"${manifest.name}" does not hold ${destination}, which is left as it is.`,
  );
  if (isOtherImage)
    warnings.push(
      `"${manifest.name}" was taken with another image (${manifest.image}) than ${container.name} now runs (${container.image}).`,
    );
  return warnings;
}

/** A snapshot's `dataPath` may be a guess from the command line, which its files then overrule. */
async function holdsDataAt(
  store: Store,
  { database }: Target,
  manifest: Manifest,
): Promise<boolean> {
  const { engine, container, dataPath } = database;
  if (manifest.setup) return false;
  const files = await savedFiles(store, container, manifest);
  return engine.layout.startsEmpty
    ? (await files.list(dataPath)).length > 0
    : isDataDirectory(engine, files, dataPath);
}

/** A project may move, but a link put in a data directory's place must not redirect a restore. */
function requireSamePlaces({ database, mounts }: Target, manifest: Manifest): void {
  for (const { destination, hostPath, bindBacked } of mounts) {
    const then = manifest.mounts.find((each) => each.destination === destination)?.hostPath;
    const given = database.container.mounts.find(
      (each) => each.destination === destination,
    )?.source;
    if (then === undefined || then === hostPath || (given === hostPath && !bindBacked)) continue;
    throw new RewindError(
      'unsafe',
      `"${manifest.name}" was taken of ${then}, and ${destination} now leads indirectly to ${hostPath}.`,
      'If that is where it belongs, mount that folder by its own path.',
    );
  }
}

/** The target's mounts, in the order of the snapshot's trees. */
export const mountsOf = (target: Target, manifest: Manifest): DataMount[] =>
  manifest.mounts.flatMap((each) =>
    target.mounts.filter(({ destination }) => destination === each.destination),
  );

function describe({
  engine,
  engineVersion = '',
}: Pick<Manifest, 'engine' | 'engineVersion'>): string {
  return /^[A-Z]/.test(engineVersion)
    ? engineVersion
    : `${engineNamed(engine).title} ${engineVersion}`.trim();
}
