// Reads Postgres's configuration files, only far enough to tell how two sets of them differ.
import { posix } from 'node:path';
import type { View } from '../capabilities/reloader';

/** The server allows includes to be nested this deep. */
const MAX_DEPTH = 10;
const MAX_FILES = 200;

/** By name, every value that a setting is given, as written and in order. */
export type Settings = Map<string, string[]>;

const LINE = /^\s*([\w.$\u0080-\uffff]+)\s*=?\s*('(?:[^'\\]|\\.|'')*'|[^\s#']+)\s*(?:#.*)?$/s;

/** A line that cannot be parsed becomes a setting's name, which no server will know. */
function parseSettings(text: string): [name: string, value: string][] {
  return text
    .split('\n')
    .filter((line) => !/^\s*(#|$)/.test(line))
    .map((line) => {
      const [, name, value = ''] = LINE.exec(line) ?? [];
      return [name?.toLowerCase() ?? line.trim(), value];
    });
}

const unquoted = (value: string): string =>
  value.startsWith("'")
    ? value.slice(1, -1).replace(/''|\\(.)/g, (_, c?: string) => c ?? "'")
    : value;

/** Undefined if a file that the server needs cannot be read. */
export async function readSettings(
  view: View,
  configFile: string,
  dataPath: string,
): Promise<Settings | undefined> {
  let filesLeft = MAX_FILES;
  type Entries = ReturnType<typeof parseSettings> | undefined;
  const joined = async (parts: Promise<Entries>[]): Promise<Entries> => {
    const read = await Promise.all(parts);
    return read.includes(undefined) ? undefined : read.flatMap((each) => each ?? []);
  };
  const read = async (path: string, isRequired: boolean, depth: number): Promise<Entries> => {
    if (depth > MAX_DEPTH || filesLeft-- === 0) return undefined;
    const text = await view.readFile(path);
    if (text === undefined) return isRequired ? undefined : [];
    return joined(
      parseSettings(text).map(async ([name, value]): Promise<Entries> => {
        if (!/^include(_if_exists|_dir)?$/.test(name)) return [[name, value]];
        const target = posix.resolve(posix.dirname(path), unquoted(value));
        if (name !== 'include_dir') return read(target, name === 'include', depth + 1);
        const names = (await view.listFolder(target)).filter((each) => /^[^.].*\.conf$/.test(each));
        return joined(names.sort().map((each) => read(`${target}/${each}`, true, depth + 1)));
      }),
    );
  };
  const entries = await joined([
    read(configFile, true, 0),
    read(`${dataPath}/postgresql.auto.conf`, false, 0),
  ]);
  const settings: Settings = new Map();
  for (const [name, value] of entries ?? [])
    settings.set(name, [...(settings.get(name) ?? []), unquoted(value)]);
  return entries && settings;
}

/** The last value is the one that counts. */
export const differingSettings = (a: Settings, b: Settings): string[] =>
  [...new Set([...a.keys(), ...b.keys()])].filter(
    (name) => a.get(name)?.at(-1) !== b.get(name)?.at(-1),
  );
