import type { Engine, SingleFileFormat } from '../engine';
import { dataLinks } from '../settings';
import { writes } from './writes';

const NOTHING = /$^/;
const SQLITE_HEADER_BYTES = 100;

const sqliteFile: SingleFileFormat = {
  description: 'a SQLite database',
  magic: /^SQLite format 3\0/,
  // SQLite would apply the old file's log to the new one, and corrupt it.
  replaces: (entry, name) => ['', '-wal', '-shm', '-journal'].some((end) => entry === name + end),
  faultIn({ head, size }) {
    if (head.length < SQLITE_HEADER_BYTES) return 'is cut short';
    const pageBytes = head.readUInt16BE(16) === 1 ? 65_536 : head.readUInt16BE(16);
    // The header's count of pages holds only while its two counts of changes agree.
    const pages = head.readUInt32BE(24) === head.readUInt32BE(92) ? head.readUInt32BE(28) : 1;
    return size % pageBytes !== 0 || size < pages * pageBytes ? 'is cut short' : undefined;
  },
};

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
