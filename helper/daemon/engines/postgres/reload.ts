// Deciding whether Postgres can be reloaded. halt.ts does it.
import { createHash } from 'node:crypto';
import { RecentMap } from '../../util/recent-map';
import type { Incoming, Reloader, View } from '../capabilities/reloader';
import { asObjection } from '../connect';
import type { Objection, RunningDatabase } from '../engine';
import { childrenOf, isLoggingIn } from './children';
import { readSettings, type Settings } from './configuration';
import { readControlFile, type ControlFile } from './control-file';
import { finishHalt, followStart, halt, majorOf, resume } from './halt';
import {
  objectToFiles,
  objectToHeldFiles,
  objectToServer,
  objectToSettings,
  objectToVersion,
} from './objections';
import { survey, type Survey } from './survey';

interface Configuration {
  settings: Settings;
  /** A hash of the settings, and of the files that say who may log in. */
  digest: string;
}

interface IncomingFacts {
  names: string[];
  control?: ControlFile;
  configuration?: Configuration;
}

/** What is known of one postmaster. A login for each restore would be a tenth of its time. */
interface Knowledge {
  /** Its first survey, kept for the paths of its files, which never change while it runs. */
  first: Survey;
  /** By the digest of its configuration: the surveys that raised no objection. */
  accepted: RecentMap<string, Survey>;
}

const servers = new RecentMap<string, Knowledge>(16);

const keyOf = ({ container, server: { process } }: RunningDatabase): string =>
  `${container.id} ${process.pid} ${process.startedAt ?? ''}`;

async function readConfiguration(
  view: View,
  { inForce }: Survey,
  dataPath: string,
): Promise<Configuration | undefined> {
  const [settings, ...logins] = await Promise.all([
    readSettings(view, inForce.config_file ?? '', dataPath),
    view.readFile(inForce.hba_file ?? ''),
    view.readFile(inForce.ident_file ?? ''),
  ]);
  if (!settings || logins[0] === undefined) return undefined;
  const text = JSON.stringify([[...settings], logins]);
  return { settings, digest: createHash('sha256').update(text).digest('hex') };
}

/** Gives the objection, if there is one. */
async function examineServer(
  database: RunningDatabase,
  live: View,
): Promise<{ survey: Survey; configuration: Configuration } | string> {
  const known = servers.get(keyOf(database));
  const first = known?.first ?? (await survey(database));
  const knowledge = known ?? servers.set(keyOf(database), { first, accepted: new RecentMap(8) });
  const configuration = await readConfiguration(live, first, database.dataPath);
  if (!configuration) return 'its files of settings cannot be read';
  const current =
    knowledge.accepted.get(configuration.digest) ?? (known ? await survey(database) : first);
  const objection = objectToServer(current, configuration.settings);
  if (objection) return objection;
  return { survey: knowledge.accepted.set(configuration.digest, current), configuration };
}

async function examineIncoming(
  { dataPath }: RunningDatabase,
  incoming: Incoming,
  first: Survey,
): Promise<IncomingFacts> {
  const [names, control, configuration] = await Promise.all([
    incoming.listFolder(dataPath),
    readControlFile(incoming.files, dataPath),
    readConfiguration(incoming, first, dataPath),
  ]);
  return { names, control, configuration };
}

const examined = new WeakMap<Incoming, IncomingFacts>();

async function object(
  database: RunningDatabase,
  live: View,
  incoming?: Incoming,
): Promise<Objection> {
  const { server, files, dataPath } = database;
  if (childrenOf(server, 'sender').length > 0) return 'it streams to a replica or a subscriber';
  const first = servers.get(keyOf(database))?.first;
  const [major, own, control, early] = await Promise.all([
    majorOf(database),
    examineServer(database, live).catch(asObjection('its settings could not be read')),
    readControlFile(files, dataPath),
    incoming && first && examineIncoming(database, incoming, first),
  ]);
  if (typeof own === 'string') return objectToVersion(major) ?? own;
  if (childrenOf(server, 'checkpointer', 'walWriter').length !== 2)
    return 'its processes are not those of a server that has started';
  if (!incoming) return objectToVersion(major);

  const facts = early ?? (await examineIncoming(database, incoming, own.survey));
  examined.set(incoming, facts);
  return (
    objectToVersion(major) ??
    objectToHeldFiles(own.survey, dataPath, incoming.destination) ??
    objectToFiles(facts.names, control, facts.control) ??
    (facts.configuration
      ? objectToSettings(own.survey, own.configuration.settings, facts.configuration.settings)
      : 'the snapshot’s files of settings cannot be read')
  );
}

async function confirm(
  database: RunningDatabase,
  live: View,
  incoming: Incoming,
): Promise<Objection> {
  const digest = examined.get(incoming)?.configuration?.digest ?? '';
  if (servers.get(keyOf(database))?.accepted.get(digest)) return undefined;
  const found = await examineServer(database, live).catch(
    asObjection('its restored settings could not be read'),
  );
  return typeof found === 'string' ? found : undefined;
}

export const reloader: Reloader = {
  // The server needs global/pg_control, and the images make a new database only without PG_VERSION.
  gate: 'global',
  staying: ['PG_VERSION', 'postmaster.opts'],
  lockFile: 'postmaster.pid',
  object,
  isLoggingIn,
  followStart,
  halt,
  finishHalt,
  resume,
  confirm,
};
