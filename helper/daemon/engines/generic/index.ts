import type { Engine } from '../engine';
import { dataLinks } from '../settings';
import { sqliteFile } from './sqlite-file';
import { writes } from './writes';

const NOTHING = /$^/;

/** The engine for any other container. All of its data is taken to be in its files. */
export const generic: Engine = {
  name: 'generic',
  aliases: ['sqlite', 'none'],
  title: 'Files',
  shortTitle: 'Files',
  recognition: {
    serverNames: NOTHING,
    programs: NOTHING,
    images: NOTHING,
    servers: NOTHING,
    // Programs that only keep a container alive, and any tool that is named like a client.
    clients: /^(sleep|tail|cat|true|\w+-cli)$/,
    variables: [],
  },
  layout: {
    markers: [],
    dataPaths: () => [],
    // Other links, to programs and libraries, are normal in a volume.
    async otherDataPaths(database) {
      const volumes = database.container.mounts.filter(({ type }) => type === 'volume');
      const links = await Promise.all(
        volumes.map(({ destination }) => dataLinks(database, destination)),
      );
      return links.flat().filter((path) => /\.(db|sqlite3?|duckdb)$/.test(path));
    },
  },
  durability: { flush: () => Promise.resolve(undefined) },
  health: {
    // This engine has no server to ask.
    readiness: () => Promise.resolve({ state: 'ready' }),
  },
  compatibility: { serverVersion: () => undefined, canOpen: () => true },
  importing: { singleFile: sqliteFile },
  comparing: {},
  writes,
};
