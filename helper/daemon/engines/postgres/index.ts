import { mapSettled } from '../../util/map-settled';
import { asObjection, onNoAnswer, readinessAfter } from '../connect';
import type { Database, Engine } from '../engine';
import { dataLinks, option } from '../settings';
import { childrenOf, type Role } from './children';
import { query } from './client';
import { contents } from './contents';
import { readControlFile } from './control-file';
import { filesOfFirstLogin, logInFirst } from './first-login';
import { forking } from './fork';
import { checkImport, explainNoData } from './importing';
import { reloader } from './reload';
import { postgresTables } from './tables';
import { hasUnloggedTables } from './unlogged';
import { writes } from './writes';

const SCRATCH_FOLDERS = ['pg_log', 'pg_stat_tmp'];

/** The server's program and arguments. They never come from the data, which anyone may have written. */
function serverCommand({ server, container: { command } }: Database): string[] {
  if (server) return server.process.args;
  const at = command.findIndex((word) => /(^|\/)postgres$/.test(word));
  if (at >= 0) return command.slice(at);
  // The images' entry points put the program before a command that is only options.
  return ['postgres', ...(command[0]?.includes('entrypoint') ? command.slice(1) : [])];
}

async function isReplica({ files, dataPath }: Database): Promise<boolean> {
  const entries = await files.list(dataPath);
  return entries.some(({ name }) => /^(standby\.signal|recovery\.(signal|conf))$/.test(name));
}

// For the server, a database or a role. What one session sets for itself cannot be seen.
const COMMITS_ASYNCHRONOUSLY = `
  SELECT current_setting('synchronous_commit') = 'off' OR EXISTS (
    SELECT FROM pg_db_role_setting, unnest(setconfig) setting
    WHERE setting ~* '^synchronous_commit=(off|false|no|0)$')`;

export const postgres: Engine = {
  name: 'postgres',
  aliases: ['postgresql'],
  title: 'PostgreSQL',
  shortTitle: 'Postgres',
  recognition: {
    serverNames: /^(postgres|postmaster)$/,
    notServing: /^postgres: |^\S+ (--(single|boot|check|describe-config|version|help)|-[CV])\b/,
    setUpPrograms: /^(initdb|pg_ctl|pg_basebackup|pg_upgrade)$/,
    looksTemporary(args, isEarly) {
      // The last value counts, and the images add theirs after the user's. An init script whose
      // tools need TCP restarts the server with another.
      const listening = args.findLast((word) => word.includes('listen_addresses'));
      return listening !== undefined && (isEarly || /^listen_addresses=('')?$/.test(listening));
    },
    programs: /^(postgres|postgresql|postmaster)$/,
    images: /^(postgres|postgresql|postgis|timescaledb(-ha|-postgis)?|pgvector|pgautoupgrade)$/,
    servers: /^(postgres|pg_ctl)$/,
    clients: /^(psql|pg_(dump|dumpall|restore|isready)|pgbench)$/,
    variables: ['PG_MAJOR', 'PGDATA'],
  },
  layout: {
    markers: [['PG_VERSION', 'global/pg_control']],
    scratchFolders: SCRATCH_FOLDERS,
    dataPaths: (container) => [
      option(container, '-D'),
      container.env.POSTGRESQL_DATA_DIR,
      container.env.PGDATA,
      container.env.BITNAMI_APP_NAME ? '/bitnami/postgresql/data' : '/var/lib/postgresql/data',
    ],
    async otherDataPaths(database) {
      const folders = [database.dataPath, `${database.dataPath}/pg_tblspc`];
      return (
        await mapSettled(folders, (each) => dataLinks(database, each, SCRATCH_FOLDERS))
      ).flat();
    },
  },
  durability: {
    flush: (database) =>
      query(database, 'CHECKPOINT').then(
        () => undefined,
        asObjection('it could not be checkpointed'),
      ),
    isPausedLast: true,
    holdWrites: (database) =>
      query(database, COMMITS_ASYNCHRONOUSLY).then(
        (value) => (value === false ? undefined : 'it acknowledges commits before writing them'),
        asObjection('its settings could not be read'),
      ),
    checkFiles: async ({ files, dataPath }) =>
      (await hasUnloggedTables(files, dataPath))
        ? 'it has unlogged tables, which crash recovery would empty'
        : undefined,
    // On SIGTERM Postgres waits for its clients to leave. SIGINT is as clean, and does not wait.
    stopSignal: 'SIGINT',
    // Single-user mode starts no background worker, so nothing but recovery changes the data.
    async recoveryCommand(database) {
      const { files, dataPath } = database;
      // A server that was shut down in place has kept its lock file.
      const hasCrashed =
        (await files.stat(`${dataPath}/postmaster.pid`)) &&
        (await readControlFile(files, dataPath))?.state !== 'shutDown';
      const [program, ...settings] = serverCommand(database);
      if (!hasCrashed || (await isReplica(database)) || !program) return undefined;
      // The tree is synced afterwards, in one go.
      return [program, '--single', '-D', dataPath, ...settings, '-c', 'fsync=off', 'template1'];
    },
  },
  health: {
    stockPasswords: ['postgres'],
    filesOfFirstLogin,
    async readiness(database) {
      // Each connection that is turned away costs the starting server a process and a line of log.
      const lockFile = await database.files.read(`${database.dataPath}/postmaster.pid`);
      const status = lockFile?.split('\n')[7]?.trim();
      if (status === 'starting' || status === 'stopping') return { state: 'starting' };
      // It says that during crash recovery too, if hot_standby is off.
      if (status === 'standby' && (await isReplica(database)))
        return { state: 'unchecked', reason: 'it is a standby that takes no connections' };
      // It goes on saying "ready" through a reload. A primary that is ready has its WAL writer.
      const has = (...roles: Role[]): boolean => childrenOf(database.server, ...roles).length > 0;
      if (has('startup', 'checkpointer') && !has('walWriter') && !(await isReplica(database)))
        return { state: 'starting' };
      return logInFirst(database).then(() => ({ state: 'ready' }), onNoAnswer(readinessAfter));
    },
    // Its processes say what they are, so this needs no login.
    replication: ({ server }) =>
      Promise.resolve({
        followers: childrenOf(server, 'sender').length,
        isFollower: childrenOf(server, 'receiver').length > 0,
      }),
  },
  compatibility: {
    serverVersion({ env }) {
      const text = env.PG_MAJOR ?? env.PG_VERSION ?? (env.BITNAMI_APP_NAME && env.APP_VERSION);
      const inPath = /\/postgresql\/([\d.]+)\/bin/.exec(env.PATH ?? '')?.[1];
      return /^(9\.\d|\d+)/.exec(text ?? inPath ?? '')?.[1];
    },
    dataVersion: async ({ files, dataPath }) =>
      /^(9\.\d|\d+)\s*$/.exec((await files.read(`${dataPath}/PG_VERSION`)) ?? '')?.[1],
    canOpen: (data, server) => data === server,
    loginVariables: [
      ...['POSTGRES_USER', 'POSTGRES_PASSWORD', 'POSTGRESQL_USERNAME', 'POSTGRESQL_PASSWORD'],
      'POSTGRESQL_POSTGRES_PASSWORD',
    ],
  },
  importing: {
    // The server refuses a data directory that others can enter, as an empty volume may be.
    dataDirectoryMode: 0o700,
    sqlClient: 'psql',
    dumpFormats: [
      {
        magic: 'PGDMP',
        description: 'a SQL dump in pg_dump’s custom format',
        loader: 'pg_restore',
      },
      {
        firstMember: 'toc.dat',
        description: 'a SQL dump in pg_dump’s tar format',
        loader: 'pg_restore',
      },
    ],
    explainNoData,
    checkImport,
  },
  comparing: { contents, tableResolver: postgresTables },
  writes,
  reloader,
  forking,
};
