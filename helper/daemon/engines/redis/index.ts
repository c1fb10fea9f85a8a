import { posix } from 'node:path';
import { onNoAnswer } from '../connect';
import type { Engine } from '../engine';
import { dataLinks, option, productVersion, series } from '../settings';
import { infoOf, withRedis } from './client';
import { configuredFolder } from './configuration';
import { contents } from './contents';
import { forking } from './fork';
import { reconcile, setupOf } from './persistence';
import { readiness } from './readiness';
import { flush, holdWrites, prepareStop } from './saving';
import { singleFile } from './single-file';
import { writes } from './writes';

const images = /^(redis|valkey)$/;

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
  recognition: {
    serverNames: /^(redis|valkey|keydb)-(server|sentinel)$/,
    notServing: / --(version|test-memory|check-system)( |$)/,
    programs: /^(redis|valkey)(-server|-stack-server)?$/,
    images: /^(redis|valkey|redis-stack|redis-stack-server|valkey-bundle)$/,
    servers: /^(redis|valkey)-server$/,
    clients: /^(redis|valkey)-cli$/,
    variables: ['REDIS_VERSION', 'VALKEY_VERSION'],
  },
  layout: {
    markers: [['dump.rdb'], ['appendonlydir'], ['appendonly.aof']],
    startsEmpty: true,
    dataPaths(container) {
      const directory = option(container, '--dir');
      if (directory) return [posix.resolve(container.workingDirectory, directory)];
      const app = container.env.BITNAMI_APP_NAME;
      if (app) return [`/bitnami/${app}/data`];
      return [container.workingDirectory === '/' ? '/data' : container.workingDirectory];
    },
    async otherDataPaths(database) {
      const links = await dataLinks(database, database.dataPath);
      const folder = database.server ? undefined : await configuredFolder(database);
      return folder ? [...links, folder] : links;
    },
  },
  durability: { flush, holdWrites, prepareStop },
  health: {
    stockPasswords: ['redis'],
    readiness,
    replication: (database) =>
      withRedis(database, async (call) => {
        const info = await infoOf(call, 'replication');
        return { followers: Number(info.connected_slaves ?? 0), isFollower: info.role === 'slave' };
      }).catch(onNoAnswer(() => undefined)),
  },
  compatibility: {
    serverVersion: (container) => productVersion(container, images, 'Valkey', 'Redis'),
    // Valkey went its own way after format 11.
    canOpen: (data, server) =>
      dumpFormat(data) <= dumpFormat(server) &&
      (dumpFormat(data) <= 11 || data.startsWith('Valkey') === server.startsWith('Valkey')),
    setupOf,
    reconcile,
  },
  importing: {
    singleFile,
    // The base of an append-only file is a dump too, but lacks every write since its last rewrite.
    otherMarkers: /(?<!\.base)\.rdb$/,
    explainNoData: (names) =>
      names.some((name) => name.endsWith('.manifest'))
        ? {
            reason: 'has Redis’s append-only files, but not in a folder named appendonlydir',
            hint: 'Put them in one, and import a tar of that folder.',
          }
        : undefined,
  },
  comparing: { contents },
  forking,
  writes,
};
