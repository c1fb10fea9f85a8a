// The passwords that a project's clients may log in with. They never leave this process, except for
// the one that a client has just proved to know, which goes to its fork.
import { readFile, stat } from 'node:fs/promises';
import { unescape } from 'node:querystring';
import { glob } from 'tinyglobby';
import { readEnvFiles } from '../../redirect/env-files';
import type { Backend } from '../backend';

const FILES = '**/*.{?(c|m)[jt]s,json,y?(a)ml,toml,ini,cnf,properties,py,rb,go,php,sql,sh}';
const MOST_FILES = 2000;
const MAX_FILE_BYTES = 100_000;
/** After a word for it, quoted or not, and in a URL. */
const PASSWORD =
  /(?:passw(?:or)?d|pass|pwd|identified(?: with \w+)? by)\b[^\n'"`]{0,60}(?:['"]\s*[:,=]>?\s*)?(['"`])([^\n]{1,200}?)\1|(?:password|pwd)\s*[=:]\s*([^\s;&,]+)|:\/\/[^\s:/]*:([^\s/]*)@/gi;

const passwordsIn = (text: string): string[] =>
  [...text.matchAll(PASSWORD)].map(
    ([, , quoted, bare, inUrl = '']) => quoted ?? bare ?? unescape(inUrl),
  );

export class ProjectPasswords {
  /** Those that clients have logged in with. */
  readonly learnt = new Set<string>();
  private searched?: Promise<string[]>;

  constructor(private readonly backend: Backend) {}

  inVariables(): string[] {
    const { cwd, env } = this.backend.project;
    return Object.entries({ ...readEnvFiles(cwd, env).values, ...env }).flatMap(
      ([name, value = '']) => (/pass|pwd/i.test(name) ? value : passwordsIn(value)),
    );
  }

  inFiles(): Promise<string[]> {
    return (this.searched ??= search(this.backend.project.cwd));
  }
}

async function search(cwd: string): Promise<string[]> {
  const ignore = ['**/{node_modules,vendor,venv}/**'];
  const paths = await glob(FILES, {
    cwd,
    ignore,
    deep: 4,
    absolute: true,
    followSymbolicLinks: false,
  });
  const found: string[] = [];
  for (const path of paths.sort((a, b) => a.length - b.length).slice(0, MOST_FILES)) {
    const read = async (): Promise<string> =>
      (await stat(path)).size > MAX_FILE_BYTES ? '' : readFile(path, 'utf8');
    found.push(...passwordsIn(await read().catch(() => '')));
  }
  return found;
}
