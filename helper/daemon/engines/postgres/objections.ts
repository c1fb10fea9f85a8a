// What a reload could not make as a restart would. Each reason is worded to follow "because".
import { posix } from 'node:path';
import { isWithin } from '../../util/paths';
import type { Objection } from '../engine';
import { differingSettings, type Settings } from './configuration';
import type { ControlFile } from './control-file';
import type { Survey } from './survey';

/** The order of signals, and what the postmaster then does, was proved on these. */
const TESTED_MAJORS = [14, 15, 16, 17, 18];

/** They start no background worker. One that does may not come back, or may keep state of its own. */
const PLAIN_LIBRARIES = ['pg_stat_statements', 'auto_explain', 'plpgsql', 'passwordcheck'];

/** Files that make a start something else than the start of a primary on its own data. */
const START_FILES = ['standby.signal', 'recovery.signal', 'backup_label', 'tablespace_map'];

const isOff = (value?: string): boolean => /^(off?|f\w*|no?|0)$/i.test(value ?? '');

const listed = (value = ''): string[] =>
  value
    .split(',')
    .map((each) => each.trim().replace(/^"(.*)"$/, '$1'))
    .filter(Boolean);

/** The server chose it. */
const shown = (name: string): string => name.replace(/\p{C}/gu, '').slice(0, 100);

export const ofVersion = (major: number): Objection =>
  TESTED_MAJORS.includes(major) ? undefined : `reloading is not tested on PostgreSQL ${major}`;

/** `settings` are those in its files, which it reads again as it is resumed. */
export function ofServer({ inForce, unapplied, isReplica }: Survey, settings: Settings): Objection {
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

/** What the postmaster keeps hold of among the files would be left behind in the undo point. */
export function ofHeldFiles({ inForce }: Survey, dataPath: string, destination: string): Objection {
  if (!isOff(inForce.logging_collector))
    return 'its logging collector would go on in the old files';
  const paths = listed(
    `${inForce.unix_socket_directories ?? ''},${inForce.external_pid_file ?? ''}`,
  );
  const isAmongData = (path: string): boolean =>
    !path.startsWith('@') && isWithin(posix.resolve(dataPath, path), destination);
  return paths.some(isAmongData) ? 'its socket or pid file lies among its data' : undefined;
}

export function ofFiles(names: string[], live?: ControlFile, incoming?: ControlFile): Objection {
  const startFile = START_FILES.find((name) => names.includes(name));
  if (startFile) return `the snapshot has a ${startFile}`;
  if (!live || !incoming || incoming.state === 'other')
    return 'the snapshot’s pg_control is not that of a primary';
  return live.geometry === incoming.geometry
    ? undefined
    : 'the snapshot has another WAL segment size, checksum setting or build';
}

export function ofSettings({ reloadable }: Survey, live: Settings, incoming: Settings): Objection {
  if (isOff(incoming.get('restart_after_crash')?.at(-1)))
    return 'restart_after_crash is off in the snapshot';
  // Those of extensions are known only once they are loaded, so the server is asked afterwards.
  const fixed = differingSettings(live, incoming).find(
    (name) => !reloadable.includes(name) && !/^\w+\.[\w.]+$/.test(name),
  );
  return fixed && `the snapshot differs in a setting that needs a restart (${shown(fixed)})`;
}
