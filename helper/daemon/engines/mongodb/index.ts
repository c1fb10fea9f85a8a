import type { ExecResult } from '../../docker/output';
import type { Database, Engine } from '../engine';
import {
  dataLinks,
  firstLine,
  firstOf,
  FLUSH_LIMIT_MS,
  hasNoClient,
  isBitnamiSettingUp,
  option,
  secret,
  series,
  terminate,
  versionFrom,
} from '../settings';

const images = /^(mongo|mongodb|mongodb-(community|enterprise)-server|percona-server-mongodb)$/;
const TEMPORARY_SERVER = '/tmp/docker-entrypoint-temp-mongod.pid';

// A member of a replica set answers before it can serve; one that was never initiated never will.
const READY = `
  var state = db.adminCommand({ isMaster: 1 });
  if (state.ismaster || !state.setName || (state.secondary && state.primary)) print('rewind-ok');`;

// Both shells: mongosh has process.env, the legacy one _getEnv.
const FLUSH = `
  var variable = function (name) {
    return typeof process === 'object' ? process.env[name] : _getEnv(name);
  };
  if (variable('REWIND_PASSWORD')) db.auth(variable('REWIND_USER'), variable('REWIND_PASSWORD'));
  var result = db.adminCommand({ fsync: 1 });
  print(result.ok ? 'rewind-ok' : result.errmsg);`;

function shell(database: Database, script: string, env = {}): Promise<ExecResult> {
  const { container } = database;
  const port = option(container, '--port') ?? container.env.MONGODB_PORT_NUMBER ?? '27017';
  const command = firstOf(
    ['mongosh', 'mongo'],
    '--quiet',
    '--port',
    port,
    '--eval',
    script,
    'admin',
  );
  // The official image's HOME is the data directory, and mongosh leaves a log there each time.
  return database.exec(command, { env: { ...env, HOME: '/tmp' }, limitMs: FLUSH_LIMIT_MS });
}

const succeeded = ({ stdout }: ExecResult): boolean => /^rewind-ok$/m.test(stdout);

/** The release whose data each one opens, besides its own. */
const PREVIOUS: Partial<Record<number, number>> = {
  4000: 3006,
  4002: 4000,
  4004: 4002,
  5000: 4004,
};

export const mongodb: Engine = {
  name: 'mongodb',
  aliases: ['mongo'],
  title: 'MongoDB',
  shortTitle: 'MongoDB',
  programs: /^(mongod|mongodb)$/,
  images,
  servers: /^mongod$/,
  clients: /^mongo(sh|dump|restore|import|export)?$/,
  variables: ['MONGO_MAJOR', 'MONGO_VERSION'],
  markers: [['WiredTiger'], ['storage.bson']],
  dumpFormats: [
    { magic: '\x6d\xe2\x99\x81', description: 'a mongodump archive', loader: 'mongorestore' },
  ],

  dataPaths: (container) => [
    option(container, '--dbpath'),
    container.env.BITNAMI_APP_NAME ? '/bitnami/mongodb/data/db' : '/data/db',
  ],
  otherDataPaths: (database) => dataLinks(database, database.dataPath),

  serverVersion: (container) => versionFrom(container, images, 'MONGO_VERSION', 'APP_VERSION'),
  canOpen(data, server) {
    const oldest = PREVIOUS[series(server)] ?? Math.floor((series(server) - 1) / 1000) * 1000;
    return oldest <= series(data) && series(data) <= series(server);
  },

  async isReady(database) {
    const result = await shell(database, READY);
    if (!succeeded(result)) return hasNoClient(result);
    const temporary = await database.exec(['test', '-e', TEMPORARY_SERVER]);
    return temporary.code !== 0 && !(await isBitnamiSettingUp(database));
  },

  async flush(database) {
    const user = await secret(database, 'MONGO_INITDB_ROOT_USERNAME', 'MONGODB_ROOT_USER');
    const password = await secret(database, 'MONGO_INITDB_ROOT_PASSWORD', 'MONGODB_ROOT_PASSWORD');
    const login = { REWIND_USER: user ?? 'root', REWIND_PASSWORD: password ?? '' };
    const result = await shell(database, FLUSH, login);
    return succeeded(result)
      ? undefined
      : `its journal could not be flushed (${firstLine(result)})`;
  },

  hurryStop: (database) => terminate(database, 'mongod'),

  // fsyncLock would block writes, but it would stay in force if the helper died.
  holdWrites: () => Promise.resolve('it acknowledges writes before they reach its journal'),
};
