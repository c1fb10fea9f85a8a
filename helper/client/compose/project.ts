// The project that "docker compose" would choose in a folder, worked out from its files. Running
// Compose would take longer than a restore, and it may not be installed where Rewind's client is.
import { existsSync } from 'node:fs';
import { basename, delimiter, dirname, join, resolve } from 'node:path';
import { isAlias, parseAllDocuments } from 'yaml';
import { foldersUp } from '../files';
import { checkoutOf } from '../git';
import type { Variables } from '../redirect/routes';
import { interpolate, readText, withEnvFile } from './settings-file';

/** Each in Compose's order of preference. */
const FILES = ['compose.yaml', 'compose.yml', 'docker-compose.yml', 'docker-compose.yaml'];
const OVERRIDES = ['compose', 'docker-compose'].flatMap((stem) =>
  ['yml', 'yaml'].map((suffix) => `${stem}.override.${suffix}`),
);

export interface ComposeProject {
  name: string;
  /** What gave it that name: COMPOSE_PROJECT_NAME, `name` in a Compose file, or its folder. */
  namedBy: 'variable' | 'file' | 'folder';
  /** Unset where a variable names a project, and there is no Compose file. */
  folder?: string;
}

export const projectName = (text: string): string =>
  text
    .toLowerCase()
    .replace(/[^a-z0-9_-]/g, '')
    .replace(/^[_-]+/, '');

export function composeProjectIn(here: string, env: Variables): ComposeProject | undefined {
  const own = env.COMPOSE_ENV_FILES?.split(',').map((path) => resolve(here, path));
  const isDisabled = /^(1|t|true)$/i.test(env.COMPOSE_DISABLE_ENV_FILE ?? '');
  const envFilesIn = (folder: string): string[] =>
    own ?? (isDisabled ? [] : [join(folder, '.env')]);
  // Of several files, the last has the say.
  let variables = envFilesIn(here).reduceRight(withEnvFile, env);
  const files = listedFiles(here, variables) ?? nearestFiles(here);
  const folder = files[0] && dirname(files[0]);
  if (folder && folder !== here) variables = envFilesIn(folder).reduceRight(withEnvFile, variables);

  const given = variables.COMPOSE_PROJECT_NAME;
  // One that no project could have must not stand for the folder's usual project.
  if (given) return { name: projectName(given) || given, namedBy: 'variable', folder };
  if (!folder) return undefined;
  const written = projectName(interpolate(files.flatMap(namesIn).at(-1) ?? '', variables));
  if (written) return { name: written, namedBy: 'file', folder };
  return { name: projectName(basename(folder)), namedBy: 'folder', folder };
}

function listedFiles(here: string, variables: Variables): string[] | undefined {
  const { COMPOSE_FILE: list, COMPOSE_PATH_SEPARATOR: separator } = variables;
  if (!list) return undefined;
  return list.split(separator ? separator : delimiter).map((path) => resolve(here, path));
}

/** Unlike Compose, it stops at the top of a checkout: a file above that is another project's. */
function nearestFiles(here: string): string[] {
  const top = checkoutOf(here);
  for (const folder of foldersUp(here)) {
    const firstOf = (names: string[]): string | undefined =>
      names.map((name) => join(folder, name)).find((path) => existsSync(path));
    const file = firstOf(FILES);
    if (file) return [file, firstOf(OVERRIDES) ?? []].flat();
    if (folder === top) break;
  }
  return [];
}

/** A file that is being edited may be broken further down, and still say its name. */
function namesIn(file: string): string[] {
  // The library does not take a carriage return alone for the end of a line, and Compose does.
  const text = readText(file).replace(/\r\n?/g, '\n');
  return parseAllDocuments(text, { schema: 'failsafe' }).flatMap((document) => {
    const node: unknown = document.get('name');
    const name: unknown = isAlias(node) ? node.resolve(document)?.toJSON() : node;
    return typeof name === 'string' && name !== '' ? name : [];
  });
}
