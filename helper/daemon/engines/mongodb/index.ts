import { posix } from 'node:path';
import { asObjection } from '../connect';
import type { Engine } from '../engine';
import { dataLinks, option, optionIn, series, versionFrom } from '../settings';
import { settingOf, withMongo } from './client';
import { contents } from './contents';
import { forking } from './fork';
import { readiness, reconcile, repair, replication } from './replica-set';
import { writes } from './writes';

const images = /^(mongo|mongodb|mongodb-(community|enterprise)-server|percona-server-mongodb)$/;

/** For each release up to 5.0, the previous release, whose data it also opens. */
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
  recognition: {
    serverNames: /^mongod$/,
    notServing: / --(shutdown|repair|version|help|outputConfig)( |$)/,
    looksTemporary: (args) =>
      /docker-entrypoint-temp-mongod/.test(optionIn(args, '--pidfilepath') ?? ''),
    programs: /^(mongod|mongodb)$/,
    images,
    servers: /^mongod$/,
    clients: /^mongo(sh|dump|restore|import|export)?$/,
    variables: ['MONGO_MAJOR', 'MONGO_VERSION'],
  },
  layout: {
    async observeDataPath({ inside, process }) {
      const lock = (await inside.openFiles(process))?.find(({ path }) =>
        path.endsWith('/mongod.lock'),
      );
      return lock && posix.dirname(lock.path);
    },
    dataFiles: /^WiredTigerLog\.\d+$|\.wt$/,
    markers: [['WiredTiger'], ['storage.bson']],
    dataPaths: (container) => [
      option(container, '--dbpath'),
      container.env.BITNAMI_APP_NAME ? '/bitnami/mongodb/data/db' : '/data/db',
    ],
    otherDataPaths: (database) => dataLinks(database, database.dataPath),
  },
  durability: {
    flush: (database) =>
      withMongo(database, (run) => run({ fsync: 1 })).then(
        () => undefined,
        asObjection('its journal could not be flushed'),
      ),
    async memoryOnly(database) {
      const storage = await settingOf(database, '--storageEngine', 'engine');
      if (!storage || !/^(inMemory|ephemeralForTest)$/.test(storage)) return undefined;
      return {
        reason: `its storage engine, ${storage}, keeps all data in memory`,
        hint: 'Save the data with mongodump, and run the server with WiredTiger.',
      };
    },
    // fsyncLock would block writes, but it would stay in force if the helper died.
    holdWrites: () => Promise.resolve('it acknowledges writes before they reach its journal'),
  },
  health: { readiness, repair, replication },
  compatibility: {
    serverVersion: (container) => versionFrom(container, images, 'MONGO_VERSION', 'APP_VERSION'),
    canOpen(data, server) {
      const oldest = PREVIOUS[series(server)] ?? Math.floor((series(server) - 1) / 1000) * 1000;
      return oldest <= series(data) && series(data) <= series(server);
    },
    loginVariables: [
      ...['MONGO_INITDB_ROOT_USERNAME', 'MONGO_INITDB_ROOT_PASSWORD'],
      ...['MONGODB_ROOT_USER', 'MONGODB_ROOT_PASSWORD', 'MONGODB_USERNAME', 'MONGODB_PASSWORD'],
    ],
    async setupOf(database, remembered) {
      const { server, container } = database;
      if (server)
        return {
          replicaSet: (await settingOf({ ...database, server }, '--replSet', 'replSetName')) ?? '',
        };
      // A file or a script may name a set too, so a missing option leaves the set unknown.
      return remembered ?? { replicaSet: option(container, '--replSet') };
    },
    reconcile,
  },
  importing: {
    dumpFormats: [
      { magic: '\x6d\xe2\x99\x81', description: 'a mongodump archive', loader: 'mongorestore' },
    ],
  },
  comparing: { contents },
  forking,
  writes,
};
