// Reading how a container was configured.
import { posix } from 'node:path';
import type { Container } from '../docker/containers';
import type { Database } from './engine';

/** Where the official images look for the scripts that set up a new database. */
export const INIT_SCRIPTS = '/docker-entrypoint-initdb.d';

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
export function optionIn(words: string[], name: string): string | undefined {
  const at = words.findLastIndex((word) => word.split(/[= ]/, 1)[0] === name);
  if (at < 0) return undefined;
  return words[at] === name ? words[at + 1] : words[at]?.slice(name.length + 1);
}

/** An option in the container's command. */
export function option(container: Container, name: string): string | undefined {
  const value = optionIn(commandWords(container), name);
  const variable = /^\$\{?(\w+)\}?$/.exec(value ?? '')?.[1];
  return (variable && container.env[variable]) ?? value;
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

/** An image's name without its registry, namespace, tag and digest. */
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

/**
 * For an engine with two products, such as MySQL and its fork MariaDB. It gives the product's name
 * and version. The fork comes first, because its images may set the original's variable too.
 */
export function productVersion(
  container: Container,
  images: RegExp,
  fork: string,
  original: string,
): string | undefined {
  const { env, image } = container;
  const variable = (product: string): string => `${product.toUpperCase()}_VERSION`;
  const version = versionFrom(container, images, variable(fork), variable(original), 'APP_VERSION');
  const name = env.BITNAMI_APP_NAME ?? imageName(image);
  const isFork = env[variable(fork)] ?? name === fork.toLowerCase();
  return version && `${isFork ? fork : original} ${version}`;
}

/** Major and minor as one number that sorts: "mariadb 10.11.6" gives 10011. */
export function series(version: string): number {
  const [, major = 0, minor = 0] = /(\d+)(?:\.(\d+))?/.exec(version) ?? [];
  return Number(major) * 1000 + Number(minor);
}
