// What a project's .env files would give its programs.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'dotenv';
import { interpolate, readText } from '../compose/settings-file';
import { attempt, foldersUp } from '../files';
import type { Variables } from './routes';

/** As loaders take them for tests, the strongest first. */
const USUAL = ['.env.test.local', '.env.test', '.env.testing', '.env.local', '.env', 'prisma/.env'];
const OTHER_FOLDERS = ['.', 'config', 'test', 'tests', 'env'];
const ENV_FILE = /^\.env(\..+)?$|\.env$/;
const NEVER_LOADED = /example|sample|template|dist|prod|stag|bak|old|vault|keys/i;

export interface EnvFiles {
  /** Of each variable, the value that tests are likeliest to get. */
  values: Record<string, string>;
  /** Those for which that is only a guess, each with the other values that it may get. */
  disputed: Map<string, string[]>;
}

export function readEnvFiles(cwd: string, env: Variables): EnvFiles {
  const usual = USUAL.map((name) => join(cwd, name));
  // A package of a monorepo often takes the .env at its top.
  const top = foldersUp(cwd).find((folder) => existsSync(join(folder, '.git'))) ?? [];
  const others = [...OTHER_FOLDERS.map((each) => join(cwd, each)), top]
    .flat()
    .flatMap((folder) =>
      (attempt(() => readdirSync(folder).sort()) ?? [])
        .filter((name) => ENV_FILE.test(name) && !NEVER_LOADED.test(name))
        .map((name) => join(folder, name)),
    );
  const given: Record<string, string> = {};
  const disputed = new Map<string, string[]>();
  const dispute = (name: string, ...others: string[]): unknown =>
    disputed.set(name, [...(disputed.get(name) ?? []), ...others]);
  for (const path of new Set([...usual, ...others])) {
    for (const [name, value] of Object.entries(parse(readText(path)))) {
      if (name in given ? given[name] !== value : !usual.includes(path)) dispute(name, value);
      given[name] ??= value;
    }
  }
  const values: Record<string, string> = {};
  const expand = (name: string, within: string[]): string | undefined =>
    // Many loaders expand nothing, so a dollar sign that names no variable is part of a password.
    given[name]?.replace(/\$\{(\w+)[^}]*}|\$(\w+)/g, (whole, braced?: string, bare?: string) => {
      const other = braced ?? bare ?? '';
      if (disputed.has(other) && env[other] === undefined) dispute(name);
      const value =
        env[other] ?? (within.includes(other) ? undefined : expand(other, [...within, other]));
      return value === undefined && !braced ? whole : interpolate(whole, { [other]: value });
    });
  for (const name of Object.keys(given)) values[name] = expand(name, [name]) ?? '';
  for (const [name, others] of disputed)
    disputed.set(
      name,
      others.map((each) => interpolate(each, { ...values, ...env })),
    );
  return { values, disputed };
}
