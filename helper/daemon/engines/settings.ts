// Reading how a container was configured.
import { posix } from 'node:path';
import type { Container } from '../docker/containers';
import type { ExecResult } from '../docker/output';
import type { Database } from './engine';

/** A flush may have gigabytes to write. */
export const FLUSH_LIMIT_MS = 10 * 60_000;

/** The command's words, looking inside `sh -c "…"` too. */
export function commandWords({ command }: Container): string[] {
  const shell = command.findIndex((word) => /(^|\/)(ba|a|da)?sh$/.test(word));
  const script = shell >= 0 && /^-\w*c$/.test(command[shell + 1] ?? '') && command[shell + 2];
  if (!script) return command;
  const words = script.match(/"[^"]*"|'[^']*'|[^\s;&|]+/g) ?? [];
  return [
    ...command.slice(0, shell),
    ...words.map((word) => word.replace(/^(["'])(.*)\1$/s, '$2')),
  ];
}

/** The last value given as `--name=value`, `--name value`, or the two in one argument. */
export function option(container: Container, name: string): string | undefined {
  const words = commandWords(container);
  const at = words.findLastIndex((word) => word.split(/[= ]/, 1)[0] === name);
  if (at < 0) return undefined;
  const value = words[at] === name ? words[at + 1] : words[at]?.slice(name.length + 1);
  const variable = /^\$\{?(\w+)\}?$/.exec(value ?? '')?.[1];
  return (variable && container.env[variable]) ?? value;
}

/** The first of these variables that is set, directly or through its _FILE form. */
export async function secret(database: Database, ...names: string[]): Promise<string | undefined> {
  for (const name of names) {
    const { [name]: value, [`${name}_FILE`]: file } = database.container.env;
    const found = value || (file && (await readInside(database, file))?.replace(/\r?\n$/, ''));
    if (found) return found;
  }
  return undefined;
}

/** Any file of a running container, in a mount or not. */
export async function readInside(database: Database, path: string): Promise<string | undefined> {
  const { code, stdout } = await database.exec(['cat', '--', path]);
  return code === 0 ? stdout : undefined;
}

/** The links in a directory, except those to sockets, settings, keys and logs. */
export async function dataLinks(
  { files }: Database,
  directory: string,
  scratchFolders: string[] = [],
): Promise<string[]> {
  const notData = /\.(sock|conf|cnf|crt|key|pem|pid)$|^log$/;
  return (await files.list(directory))
    .filter(
      ({ name, kind }) => kind === 'link' && !notData.test(name) && !scratchFolders.includes(name),
    )
    .map(({ name }) => posix.join(directory, name));
}

/** Runs the first of `programs` that the image has. The exit code is 127 where it has none. */
export const firstOf = (programs: string[], ...args: string[]): string[] => [
  'sh',
  '-c',
  `for p in ${programs.join(' ')}; do command -v $p >/dev/null && exec $p "$@"; done; exit 127`,
  'sh',
  ...args,
];

export const hasNoClient = ({ code }: ExecResult): boolean => code === 126 || code === 127;

export const firstLine = ({ stderr, stdout, code }: ExecResult): string =>
  (stderr.trim() || stdout.trim()).split('\n', 1)[0]?.slice(0, 200) || `exit code ${code}`;

/** The name without registry, namespace, tag and digest. */
export const imageName = (image: string): string =>
  image.replace(/@.*/, '').replace(/^.*\//, '').replace(/:.*/, '');

/** A dotted version from the first of these variables that is set, else from the image's tag. */
export function versionFrom(
  container: Container,
  images: RegExp,
  ...names: string[]
): string | undefined {
  const { image, env } = container;
  const tag = images.test(imageName(image)) ? /:v?(\d+\.[\d.]+)[^/]*$/.exec(image)?.[1] : undefined;
  const text = names.map((name) => env[name]).find(Boolean) ?? tag;
  return /^(?:\d+:)?(\d+(?:\.\d+)*)/.exec(text ?? '')?.[1];
}

/** Major and minor as one number that sorts: "mariadb 10.11.6" gives 10011. */
export function series(version: string): number {
  const [, major = 0, minor = 0] = /(\d+)(?:\.(\d+))?/.exec(version) ?? [];
  return Number(major) * 1000 + Number(minor);
}

/** Bitnami's scripts run a temporary server as a child, and then replace themselves. */
export async function isBitnamiSettingUp(database: Database): Promise<boolean> {
  if (!database.container.env.BITNAMI_APP_NAME) return false;
  const first = await readInside(database, '/proc/1/cmdline');
  return /^[^\0]*sh\0\/opt\/bitnami\/scripts\/[\w-]+\/entrypoint\.sh/.test(first ?? '');
}

/** Sends SIGTERM to these programs. The cgroup keeps it to this container's, even with --pid=host. */
export const terminate = (database: Database, ...programs: string[]): Promise<unknown> =>
  database.exec([
    'sh',
    '-c',
    `for p in /proc/[0-9]*; do
       read name <$p/comm && case $name in ${programs.join('|')})
         [ "$(cat $p/cgroup)" = "$(cat /proc/$$/cgroup)" ] && kill "\${p#/proc/}"
       esac
     done`,
  ]);
