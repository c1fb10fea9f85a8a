// Finds a Redis server's settings without asking it, which may need a password. Redis overwrites
// its arguments and environment with a title, so this reads the command and the files it names.
import { posix } from 'node:path';
import type { Process } from '../../processes/inside';
import { ancestorsOf, isShell } from '../../processes/roles';
import { distinct, environmentsOf, mountedSecrets, secret, type Environment } from '../credentials';
import type { Database, RunningDatabase, Server } from '../engine';
import { commandWords } from '../settings';
import { shellWords } from './shell-words';

const MAX_FILES = 24;
const USUAL_FILES = ['/opt/bitnami/redis/etc/redis.conf', '/etc/redis/redis.conf'];
const FLAG_VARIABLES = ['REDIS_ARGS', 'REDIS_EXTRA_FLAGS', 'VALKEY_EXTRA_FLAGS'];
const PASSWORD_VARIABLE = /(REDIS|VALKEY|KEYDB|CACHE).*(PASS|AUTH|PWD)|^(REQUIRE)?PASS(WORD)?$/;
const QUOTED = /"((?:\\.|[^"\\])*)"|'((?:\\'|[^'])*)'|\S+/g;
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };

/** A setting's name, in lower case, and its values. */
export type Directive = [string, ...string[]];

export interface Login {
  user?: string;
  password: string;
}

function directivesInFile(text: string): Directive[] {
  const unescape = (quoted: string): string =>
    quoted.replace(/\\(?:x(\w\w)|(.))/g, (_, hex: string | undefined, letter: string) =>
      hex ? String.fromCharCode(parseInt(hex, 16)) : (ESCAPES[letter] ?? letter),
    );
  return text.split('\n').flatMap((line): Directive[] => {
    const [name, ...values] = [...line.matchAll(QUOTED)].map(([word, double, single]) =>
      double === undefined ? (single?.replaceAll("\\'", "'") ?? word) : unescape(double),
    );
    return name === undefined || name.startsWith('#') ? [] : [[name.toLowerCase(), ...values]];
  });
}

/** Parses `--name value…`, whether that is given in several words or in one. */
function directivesInWords(words: string[]): Directive[] {
  const directives: Directive[] = [];
  for (const word of words) {
    if (/^--[a-z]/i.test(word))
      directives.push(
        ...word.split(/ (?=--[a-z])/i).flatMap((each) => directivesInFile(each.slice(2))),
      );
    else directives.at(-1)?.push(word);
  }
  return directives;
}

export const valueOf = (directives: Directive[], name: string): string | undefined =>
  directives.findLast(([each]) => each === name)?.[1];

/** A configuration file with those that it includes. */
async function readConfiguration(
  read: Database['readFile'],
  path: string,
  depth = 0,
): Promise<Directive[]> {
  const directives: Directive[] = [];
  for (const directive of directivesInFile((await read(path)) ?? '')) {
    const [name, included] = directive;
    if (name !== 'include' || !included || depth > 3) directives.push(directive);
    else directives.push(...(await readConfiguration(read, included, depth + 1)));
  }
  return directives;
}

async function wordsOf(
  args: string[],
  environment: Environment,
  database: Database,
): Promise<string[]> {
  const at = args.findIndex((word, index) => index > 0 && /^-\w*c$/.test(word));
  if (at < 0) return args;
  return [
    ...args.slice(0, at),
    ...(await shellWords(args[at + 1] ?? '', environment, database.readFile)),
  ];
}

/** The directives that may apply, likeliest last. Some may be from a script's unused branches. */
interface FoundDirectives {
  inFiles: Directive[];
  /** Directives from the command, a variable or a script. They override any file. */
  flags: Directive[];
}

const searches = new WeakMap<object, Promise<FoundDirectives>>();

function searchOnce(database: Database): Promise<FoundDirectives> {
  const found = searches.get(database.container) ?? search(database);
  // A start script may write the configuration, so it is cached only while a server runs.
  if (database.server) searches.set(database.container, found);
  return found;
}

export async function likelyDirectives(database: Database): Promise<Directive[]> {
  const { inFiles, flags } = await searchOnce(database);
  return [...inFiles, ...flags];
}

/** The directives that a server starts with, given the configuration file that it reports. */
export async function startDirectives(database: Database, file?: string): Promise<Directive[]> {
  const { flags } = await searchOnce(database);
  return [...(file ? await readConfiguration(database.readFile, file) : []), ...flags];
}

/** The files in which a supervisor keeps the server's command. */
async function supervisorsFiles(server?: Server, parent?: Process): Promise<string[]> {
  if (!server || !parent) return [];
  const { inside } = server;
  if (/^(runsv|s6-supervise)$/.test(parent.name))
    return [`${(await inside.workingDirectory(parent)) ?? ''}/run`];
  if (parent.name !== 'supervisord') return [];
  const folder = '/etc/supervisor/conf.d';
  return [
    '/etc/supervisord.conf',
    ...(await inside.listFolder(folder)).map((name) => `${folder}/${name}`),
  ];
}

async function search(database: Database): Promise<FoundDirectives> {
  const { container, server, readFile } = database;
  const environments = server ? await environmentsOf({ ...database, server }) : [];
  const environment = Object.assign({}, container.env, ...environments.reverse()) as Environment;
  const wrappers = server ? ancestorsOf(server.inside, server.process) : [];
  const commands = [
    ...(server ? [server.process.args] : []),
    ...wrappers.filter(isShell).map(({ args }) => args),
    container.command,
    await supervisorsFiles(server, wrappers[0]),
    ...FLAG_VARIABLES.map((name) => ['sh', '-c', environment[name] ?? '']),
  ];

  const found: FoundDirectives = { inFiles: [], flags: [] };
  const paths = new Set<string>();
  const scanWords = (words: string[]): void => {
    found.flags.unshift(...directivesInWords(words));
    for (const word of words.flatMap((each) => each.split(/[= ]/))) {
      const folders = /^[\w.-]+\.sh$/.test(word)
        ? ['/usr/local/bin', '.']
        : /\/|\.(conf|acl)$/.test(word)
          ? ['.']
          : [];
      for (const folder of folders) {
        const path = posix.resolve(container.workingDirectory, folder, word);
        if (/^[\w./@-]+$/.test(path) && !/^\/(dev|proc|sys)\/|-server$|\/(ba)?sh$/.test(path))
          paths.add(path);
      }
    }
  };
  for (const args of commands) scanWords(await wordsOf(args, environment, database));
  let visited = 0;
  for (const path of paths) {
    const text = visited++ < MAX_FILES ? await readFile(path) : undefined;
    if (!text || text.includes('\0')) continue;
    const directives = directivesInFile(text);
    // A supervisor's settings are read as a script: they hold the server's command.
    if (text.startsWith('#!') || path.endsWith('.sh') || /^\[/m.test(text)) {
      scanWords(await shellWords(text, environment, readFile));
    } else {
      scanWords(
        directives.flatMap(([name, value]) => (/^(include|aclfile)$/.test(name) && value) || []),
      );
    }
    found.inFiles.unshift(...directives);
  }
  return found;
}

/** Every login that the container's own settings and secrets suggest. */
export async function loginsOf(database: RunningDatabase): Promise<Login[]> {
  const usual = await Promise.all(
    USUAL_FILES.map((path) => readConfiguration(database.readFile, path)),
  );
  const directives = [...usual.flat(), ...(await likelyDirectives(database))].reverse();
  const variables = [database.container.env, ...(await environmentsOf(database))]
    .flatMap((environment) => Object.entries(environment))
    .filter(([name]) => PASSWORD_VARIABLE.test(name));
  const passwords = distinct([
    ...directives.map(([name, value]) => (name === 'requirepass' ? value : undefined)),
    ...(await Promise.all(
      variables.map(async ([name, value]) =>
        name.endsWith('_FILE') ? secret(database, name.slice(0, -5)) : value,
      ),
    )),
    ...(await mountedSecrets(database)),
  ]);
  const users = directives
    .filter(([name]) => name === 'user')
    .flatMap(([, user, ...rules]) => {
      const own = rules.filter((rule) => rule.startsWith('>')).map((rule) => rule.slice(1));
      return (own.length > 0 ? own : passwords).map((password) => ({ user, password }));
    });
  return [...users, ...passwords.map((password) => ({ password }))].slice(0, 32);
}

/** The data directory that a stopped container's mounted configuration file names. */
export async function configuredFolder({
  container,
  files,
}: Database): Promise<string | undefined> {
  const file = commandWords(container).find((word) => word.endsWith('.conf'));
  const folder = file && valueOf(await readConfiguration((path) => files.read(path), file), 'dir');
  return folder && posix.resolve(container.workingDirectory, folder);
}
