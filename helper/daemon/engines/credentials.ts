// Where a server's passwords are looked for. They stay in memory, for one conversation.
import { posix } from 'node:path';
import type { ForkSecrets } from '../../protocol';
import { ancestorsOf } from '../processes/roles';
import type { Database, RunningDatabase } from './engine';

export type Environment = Partial<Record<string, string>>;

export const withoutNewline = (text: string | undefined): string | undefined =>
  text?.replace(/\r?\n$/, '');

/** The container's variable of that name, directly or through its _FILE form. */
export async function secret(database: Database, name: string): Promise<string | undefined> {
  const { [name]: value, [`${name}_FILE`]: file } = database.container.env;
  return value || (file && withoutNewline(await database.readFile(file))) || undefined;
}

/** The environments of the server and of the scripts that started it, nearest first. */
export async function environmentsOf({
  server: { inside, process },
}: RunningDatabase): Promise<Environment[]> {
  const family = [process, ...ancestorsOf(inside, process)];
  const found = await Promise.all(family.map((each) => inside.environment(each)));
  return found.filter((each) => each !== undefined);
}

/** Gives a function that finds every value of some variables, in the server or its container. */
export async function secretsOf(
  database: RunningDatabase,
): Promise<(...names: string[]) => Promise<string[]>> {
  const environments = await environmentsOf(database);
  return async (...names) => {
    const values = await Promise.all(
      names.map(async (name) => [
        ...environments.map((environment) => environment[name]),
        await secret(database, name),
      ]),
    );
    return distinct(values.flat());
  };
}

/** The one-line files that Docker, Compose and Podman mount as secrets. */
export async function mountedSecrets({ server: { inside } }: RunningDatabase): Promise<string[]> {
  const names = (await inside.listFolder('/run/secrets')).slice(0, 8);
  const texts = await Promise.all(names.map((name) => inside.readFile(`/run/secrets/${name}`)));
  return distinct(texts.map(withoutNewline)).filter((text) => !text.includes('\n'));
}

/** The paths are the server's own settings, which may be relative to its data directory. */
export async function readCertificate(
  { readFile, dataPath }: Database,
  paths: (string | undefined)[],
): Promise<ForkSecrets['certificate']> {
  const [cert, key] = await Promise.all(
    paths.map(async (path) => path && readFile(posix.resolve(dataPath, path))),
  );
  return cert && key ? { cert, key } : undefined;
}

/** Removes duplicates, and values that are empty or missing. */
export const distinct = (values: (string | undefined)[]): string[] => [
  ...new Set(values.filter((value): value is string => Boolean(value))),
];
