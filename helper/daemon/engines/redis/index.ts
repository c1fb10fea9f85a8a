import { posix } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExecResult } from '../../docker/output';
import type { Database, Engine, Objection } from '../engine';
import {
  commandWords,
  dataLinks,
  firstLine,
  firstOf,
  FLUSH_LIMIT_MS,
  hasNoClient,
  imageName,
  option,
  readInside,
  secret,
  series,
  terminate,
  versionFrom,
} from '../settings';

const images = /^(redis|valkey)$/;
const HOLD_MS = '30000';

type Settings = (name: string) => string | undefined;
type Client = (...command: string[]) => Promise<ExecResult>;

/** From the command line, else from the configuration file that it names. */
async function settingsOf(database: Database): Promise<Settings> {
  const path = commandWords(database.container).find((word) => word.endsWith('.conf'));
  const isRunning = database.container.state === 'running';
  const file =
    (path && (await (isRunning ? readInside(database, path) : database.files.read(path)))) ?? '';
  return (name) =>
    option(database.container, `--${name}`)?.replace(/^(["'])(.*)\1$/, '$2') ??
    [...file.matchAll(new RegExp(`^\\s*${name}\\s+(["']?)(.*?)\\1\\s*$`, 'gm'))].at(-1)?.[2];
}

async function clientOf(database: Database): Promise<Client> {
  const { env } = database.container;
  const setting = await settingsOf(database);
  const password =
    setting('requirepass') ??
    /--requirepass\s+(\S+)/.exec(env.REDIS_ARGS ?? env.VALKEY_EXTRA_FLAGS ?? '')?.[1] ??
    (await secret(database, 'REDIS_PASSWORD', 'VALKEY_PASSWORD', 'REDISCLI_AUTH'));
  const port = setting('port') ?? env.REDIS_PORT_NUMBER ?? env.VALKEY_PORT_NUMBER ?? '6379';
  const socket = setting('unixsocket');
  const address = socket ? ['-s', socket] : ['-p', port];
  return (...command) =>
    database.exec(firstOf(['valkey-cli', 'redis-cli'], ...address, ...command), {
      env: password ? { REDISCLI_AUTH: password } : {},
      limitMs: FLUSH_LIMIT_MS,
    });
}

// The client exits with 0 on an error reply too.
const isOk = ({ stdout }: ExecResult): boolean => stdout.trim() === 'OK';

async function save(client: Client): Promise<Objection> {
  for (const end = Date.now() + FLUSH_LIMIT_MS; Date.now() < end;) {
    // The append-only file may lag behind a slow disk.
    const { stdout: state } = await client('INFO', 'persistence');
    if (/^aof_last_write_status:err/m.test(state)) return 'it cannot write its append-only file';
    if (!/^aof_buffer_length:[1-9]/m.test(state)) {
      // Even with that file on: it may have been turned on for this run only.
      const result = await client('SAVE');
      if (isOk(result)) return undefined;
      if (!/in progress/.test(result.stdout)) return `it could not be saved (${firstLine(result)})`;
    }
    await sleep(50);
  }
  return 'it never finished writing its files';
}

/** The newest dump format that a release can read. */
function dumpFormat(version: string): number {
  const formats: Record<number, number> = version.startsWith('Valkey')
    ? { 7002: 11, 9000: 80 }
    : { 5000: 9, 7000: 10, 7002: 11, 7004: 12, 8006: 13, 8008: 14 };
  const known = Object.entries(formats).findLast(([first]) => Number(first) <= series(version));
  return known?.[1] ?? 8;
}

export const redis: Engine = {
  name: 'redis',
  aliases: ['valkey'],
  title: 'Redis',
  shortTitle: 'Redis',
  programs: /^(redis|valkey)(-server|-stack-server)?$/,
  images: /^(redis|valkey|redis-stack|redis-stack-server|valkey-bundle)$/,
  servers: /^(redis|valkey)-server$/,
  clients: /^(redis|valkey)-cli$/,
  variables: ['REDIS_VERSION', 'VALKEY_VERSION'],
  markers: [['dump.rdb'], ['appendonlydir'], ['appendonly.aof']],
  startsEmpty: true,
  dumpFormats: [
    {
      magic: 'REDIS0',
      description: 'a single Redis dump',
      hint: 'Put it in a tar as dump.rdb, and import that.',
    },
  ],
  stockPasswords: ['redis'],

  dataPaths(container) {
    const directory = option(container, '--dir');
    if (directory) return [posix.resolve(container.workingDirectory, directory)];
    const app = container.env.BITNAMI_APP_NAME;
    if (app) return [`/bitnami/${app}/data`];
    return [container.workingDirectory === '/' ? '/data' : container.workingDirectory];
  },
  async otherDataPaths(database) {
    const links = await dataLinks(database, database.dataPath);
    const directory = (await settingsOf(database))('dir');
    return directory
      ? [...links, posix.resolve(database.container.workingDirectory, directory)]
      : links;
  },

  serverVersion(container) {
    const { env, image } = container;
    const version = versionFrom(
      container,
      images,
      'VALKEY_VERSION',
      'REDIS_VERSION',
      'APP_VERSION',
    );
    const isValkey = env.VALKEY_VERSION ?? (env.BITNAMI_APP_NAME ?? imageName(image)) === 'valkey';
    return version && `${isValkey ? 'Valkey' : 'Redis'} ${version}`;
  },
  // Valkey went its own way after format 11.
  canOpen: (data, server) =>
    dumpFormat(data) <= dumpFormat(server) &&
    (dumpFormat(data) <= 11 || data.startsWith('Valkey') === server.startsWith('Valkey')),

  async isReady(database) {
    const result = await (await clientOf(database))('PING');
    return hasNoClient(result) || /^(PONG|NOAUTH|NOPERM|MISCONF)/.test(result.stdout);
  },

  flush: async (database) => save(await clientOf(database)),

  // The hold runs out by itself, should the helper die.
  async holdWrites(database) {
    const client = await clientOf(database);
    const held = await client('CLIENT', 'PAUSE', HOLD_MS, 'WRITE');
    if (!isOk(held)) return `its writes could not be held (${firstLine(held)})`;
    const release = (): Promise<unknown> => client('CLIENT', 'UNPAUSE');
    const objection = await save(client);
    if (objection) await release();
    return objection ?? release;
  },

  hurryStop: (database) => terminate(database, 'redis-server', 'valkey-server'),

  // With a save point it saves as it exits, which leaves no gap for a write to fall into.
  async prepareStop(database) {
    const client = await clientOf(database);
    const result = await client('CONFIG', 'SET', 'save', '3600 1');
    if (isOk(result) || !/NOAUTH|NOPERM|unknown command/.test(result.stdout)) return undefined;
    const setting = await settingsOf(database);
    if (setting('save') !== '' || setting('appendonly') === 'yes') return undefined;
    const objection = await save(client);
    return objection && `it keeps its data in memory alone, and ${objection}`;
  },
};
