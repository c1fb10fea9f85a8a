// How sizes, times and users' text are shown, for the command line and the editor alike.
import type { ContainerInfo, CopyMethod, ForkInfo, SnapshotInfo } from '../../protocol';

export function formatBytes(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  const value = bytes / 1000 ** power;
  return `${value.toFixed(power > 0 && value < 10 ? 1 : 0)} ${units[power] ?? ''}`;
}

export function formatDuration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function formatAge(time: string): string {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return `${Math.floor(minutes / (24 * 60))} days ago`;
}

export const formatMethod = (method: CopyMethod): string =>
  method === 'reflink' ? 'reflink' : `copy, by ${method.replace('read_write', 'read and write')}`;

/** A version may begin with its product's name, as "MariaDB 10.11.14" does. */
export const formatEngine = ({
  engine,
  engineVersion = '',
}: Pick<ContainerInfo, 'engine' | 'engineVersion'>): string =>
  /^[A-Z]/.test(engineVersion) ? engineVersion : `${engine} ${engineVersion}`.trim();

export const formatCount = (count: number): string => count.toLocaleString('en-US');

export const plural = (count: number, noun: string): string =>
  `${count} ${noun}${count === 1 ? '' : 's'}`;

export const capitalised = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** Spells out control and direction characters, so that text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The snapshot that a fork runs on. Another may have its name by now. */
export const formatOrigin = (
  { name, createdAt, deleted }: NonNullable<ForkInfo['snapshot']>,
  quoted: (name: string) => string,
): string =>
  deleted
    ? `the earlier ${quoted(name)} (taken ${formatAge(createdAt)}, since replaced or deleted)`
    : quoted(name);

/** "taken 3 days ago", with the time of its import if it came from elsewhere. */
export function formatTaken({ createdAt, imported }: SnapshotInfo): string {
  if (!imported) return `taken ${formatAge(createdAt)}`;
  const taken = imported.takenAt === undefined ? '' : `taken ${formatAge(imported.takenAt)}, `;
  return `${taken}imported ${formatAge(createdAt)}`;
}
