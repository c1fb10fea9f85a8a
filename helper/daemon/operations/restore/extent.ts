// Where a restore reaches further than the database that was named.
import { posix } from 'node:path';
import { RewindError } from '../../../protocol';
import type { Operation } from '../../context/operation';
import type { AttachedContainer } from '../../discovery/attached-containers';
import { mountsOf } from '../../discovery/compatibility';
import { MOUNTS_LABEL } from '../../discovery/coverage';
import type { ExaminedContainer } from '../../discovery/examine';
import { projectOf } from '../../discovery/owner';
import { generic } from '../../engines/generic';
import { ENGINE_LABEL, Evidence } from '../../engines/recognise';
import { isWithin } from '../../util/paths';
import type { RestoreRequest, Selected } from './choose';

/** A snapshot is restored whole, even where it holds more than one would today. */
export function warnOfExtraMounts({ target, manifest }: Selected, operation: Operation): void {
  const { name } = manifest;
  for (const { destination, volume = '', subpath } of mountsOf(target, manifest)) {
    const skipped = target.skipped.find((each) => each.destination === destination);
    const mounted = target.database.container.mounts.find(
      (each) => each.destination === destination,
    );
    if (skipped) {
      operation.warn(
        `"${name}" is restored whole, and also replaces ${destination} of ${target.container}. New snapshots leave that out, because it is ${skipped.description}.`,
      );
    } else if (mounted?.subpath !== undefined && subpath === undefined) {
      operation.warn(
        `"${name}" is restored whole, and replaces all of the volume ${volume}. New snapshots hold only its subpath ${mounted.subpath}.`,
      );
    }
  }
}

/** Two databases can keep their data in two folders of one mount, which is replaced as a whole. */
export async function checkOtherDatabases(
  choices: Selected[],
  attachedContainers: AttachedContainer[],
  { project }: RestoreRequest,
  operation: Operation,
): Promise<void> {
  const others = attachedContainers.filter(
    ({ engine, evidence, initialised, container }) =>
      engine !== generic &&
      evidence > Evidence.files &&
      initialised &&
      !choices.some(({ target }) => target.database.container.id === container.id),
  );
  for (const other of others) {
    const folder = await dataFolderOf(other);
    const isInProject =
      project !== undefined &&
      projectOf(other.container) === project &&
      other.container.labels[ENGINE_LABEL] !== 'none';
    for (const { target, manifest } of choices) {
      const mount = mountsOf(target, manifest).find(
        ({ hostPath }) => folder && isWithin(folder, hostPath),
      );
      const { engine, container } = target.database;
      if (!mount || folder === (await dataFolderOf(target.database))) continue;
      const cause = `${other.container.name} also keeps its data in what ${container.name} mounts at ${mount.destination}`;
      const isMeant =
        isInProject ||
        engine === generic ||
        manifest.leftOut === undefined ||
        MOUNTS_LABEL in container.labels;
      if (isMeant) operation.warn(`${cause}, and goes back with it.`);
      else {
        throw new RewindError(
          'unsafe',
          `${cause}, and would go back with it. Nothing was changed.`,
          `Give each a volume or a volume-subpath of its own. To restore both, use --project, or the label ${MOUNTS_LABEL}=${mount.destination}.`,
        );
      }
    }
  }
}

async function dataFolderOf({ files, dataPath }: ExaminedContainer): Promise<string | undefined> {
  const { path, mount } = await files.locate(dataPath);
  return mount?.hostPath && posix.join(mount.hostPath, path.slice(mount.destination.length));
}
