// Showing that nothing has been written between two states of a database, whatever its engine.
import { createHash } from 'node:crypto';
import type { ExaminedContainer } from '../../discovery/examine';
import { savedFiles } from '../../discovery/saved-files';
import type { Files } from '../../engines/engine';
import { generic } from '../../engines/generic';
import { positionOfPlainFiles, UNFINISHED } from '../../engines/generic/writes';
import type { Place, Verdict, WriteFollower } from '../../engines/capabilities/writes';
import type { Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import type { WriteCount, WriteMark } from '../../store/write-marks';
import { mapSettled } from '../../util/map-settled';
import { isWithin } from '../../util/paths';
import { countOf, judgeCount } from './counts';

export type Position = Pick<WriteMark, 'count' | 'position' | 'otherFiles'>;

type Covering = { mounts: { destination: string }[] };

export const placeOf = ({ dataPath }: ExaminedContainer, { mounts }: Covering): Place => ({
  dataPath,
  mounts: mounts.map(({ destination }) => destination),
});

const SETTINGS = /\.(conf|cnf|acl)$/;

/** The position of what no log or count covers: configuration files, and the other mounts. */
async function positionOfOthers(
  { engine }: ExaminedContainer,
  files: Files,
  place: Place,
): Promise<string> {
  if (engine === generic) return '';
  const { dataPath } = place;
  const mounts = place.mounts.filter((mount) => !isWithin(dataPath, mount));
  const names = (await files.list(dataPath)).map(({ name }) => name).sort();
  const settings = await mapSettled(
    names.filter((name) => SETTINGS.test(name)),
    async (name) => `${name} ${(await files.read(`${dataPath}/${name}`)) ?? ''}`,
  );
  return `${createHash('sha256').update(settings.join()).digest('hex')} ${await positionOfPlainFiles(files, { dataPath, mounts })}`;
}

/** Gives the function that looks for writes since a snapshot. */
export async function followSnapshot(
  store: Store,
  database: ExaminedContainer,
  follower: WriteFollower,
  manifest: Manifest,
): Promise<((files: Files) => Promise<Verdict>) | undefined> {
  const place = placeOf(database, manifest);
  const files = await savedFiles(store, database.container, manifest);
  const position = await follower.positionOf(files, place);
  return position === undefined ? undefined : follower.follow(position, place);
}

/** The position of a copy's files. It has no count, because only a server can give one. */
export async function positionOfFiles(
  database: ExaminedContainer,
  files: Files,
  place: Place,
): Promise<Position> {
  const { writes } = database.engine;
  return {
    position: 'count' in writes ? undefined : await writes.positionOf(files, place),
    otherFiles: await positionOfOthers(database, files, place),
  };
}

export async function livePosition(database: ExaminedContainer, place: Place): Promise<Position> {
  const { engine, server, files } = database;
  const { writes } = engine;
  if ('count' in writes || !writes.askPosition || !server)
    return { ...(await positionOfFiles(database, files, place)), count: await countOf(database) };
  return {
    position: await writes.askPosition({ ...database, server }),
    otherFiles: await positionOfOthers(database, files, place),
  };
}

/** False only where all of the data is shown to be as it was. */
export async function writtenSince(
  then: Position,
  database: ExaminedContainer,
  place: Place,
  now: { files: Files; count?: WriteCount },
): Promise<Verdict> {
  const { writes } = database.engine;
  const verdict =
    'count' in writes
      ? judgeCount(now.count, then.count, true)
      : then.position === undefined
        ? undefined
        : await writes.follow(then.position, place)(now.files);
  if (verdict !== false) return verdict;
  const others = await positionOfOthers(database, now.files, place);
  // A change in the other files may be the server's own doing, so it proves nothing.
  const isSame = others === then.otherFiles && !others.endsWith(UNFINISHED);
  return isSame && database.companions.length === 0 ? false : undefined;
}
