// The cases in which a reload would differ from a restart. Each reason follows "because".
import { posix } from 'node:path';
import { isWithin } from '../../util/paths';
import type { Objection } from '../engine';
import { differingSettings, type Settings } from './configuration';
import type { ControlFile } from './control-file';
import type { Survey } from './survey';

/** The order of signals, and what the postmaster then does, was proved on these. */
const TESTED_MAJORS = [14, 15, 16, 17, 18];

/** These libraries start no background worker, which might keep state or not come back. */
const PLAIN_LIBRARIES = ['pg_stat_statements', 'auto_explain', 'plpgsql', 'passwordcheck'];

/** With any of these files, the server would not start as a primary on its own data. */
const START_FILES = ['standby.signal', 'recovery.signal', 'backup_label', 'tablespace_map'];

const isOff = (value?: string): boolean => /^(off?|f\w*|no?|0)$/i.test(value ?? '');

const listed = (value = ''): string[] =>
  value
    .split(',')
    .map((each) => each.trim().replace(/^"(.*)"$/, '$1'))
    .filter(Boolean);

/** Makes a name from the server, which is not trusted, safe to print. */
const shown = (name: string): string => name.replace(/\p{C}/gu, '').slice(0, 100);

export const objectToVersion = (major: number): Objection =>
  TESTED_MAJORS.includes(major) ? undefined : `reloading is not tested on PostgreSQL ${major}`;

/** `settings` come from the server's files, which it reads again when it is resumed. */
export function objectToServer(
  { inForce, unapplied, isReplica }: Survey,
  settings: Settings,
): Objection {
  if (isReplica) return 'it is a replica';
  if (isOff(inForce.restart_after_crash) || isOff(settings.get('restart_after_crash')?.at(-1)))
    return 'restart_after_crash is off';
  if (!isOff(inForce.archive_mode)) return 'it archives its write-ahead log';
  if (inForce.dynamic_shared_memory_type === 'mmap') return 'it keeps shared memory in files';
  const library = listed(inForce.shared_preload_libraries).find(
    (each) => !PLAIN_LIBRARIES.includes(posix.basename(each, '.so')),
  );
  if (library) return `it preloads ${shown(library)}, with which reloading is not tested`;
  return unapplied[0] && `a change to its settings needs a restart (${shown(unapplied[0])})`;
}

/** Any file that the postmaster keeps open among the data would stay behind in the undo point. */
export function objectToHeldFiles(
  { inForce }: Survey,
  dataPath: string,
  destination: string,
): Objection {
  if (!isOff(inForce.logging_collector))
    return 'its logging collector would go on in the old files';
  const paths = listed(
    `${inForce.unix_socket_directories ?? ''},${inForce.external_pid_file ?? ''}`,
  );
  const isAmongData = (path: string): boolean =>
    !path.startsWith('@') && isWithin(posix.resolve(dataPath, path), destination);
  return paths.some(isAmongData) ? 'its socket or pid file lies among its data' : undefined;
}

export function objectToFiles(
  names: string[],
  live?: ControlFile,
  incoming?: ControlFile,
): Objection {
  const startFile = START_FILES.find((name) => names.includes(name));
  if (startFile) return `the snapshot has a ${startFile}`;
  if (!live || !incoming || incoming.state === 'other')
    return 'the snapshot’s pg_control is not that of a primary';
  return live.geometry === incoming.geometry
    ? undefined
    : 'the snapshot has another WAL segment size, checksum setting or build';
}

export function objectToSettings(
  { reloadable }: Survey,
  live: Settings,
  incoming: Settings,
): Objection {
  if (isOff(incoming.get('restart_after_crash')?.at(-1)))
    return 'restart_after_crash is off in the snapshot';
  // An extension's settings are unknown until it loads, so they are checked after the reload.
  const fixed = differingSettings(live, incoming).find(
    (name) => !reloadable.includes(name) && !/^\w+\.[\w.]+$/.test(name),
  );
  return fixed && `the snapshot differs in a setting that needs a restart (${shown(fixed)})`;
}
