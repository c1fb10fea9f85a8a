import type { ExecResult } from '../../docker/output';
import type { Database, Engine } from '../engine';
import {
  dataLinks,
  firstLine,
  FLUSH_LIMIT_MS,
  isBitnamiSettingUp,
  option,
  secret,
} from '../settings';
import { postgresTables } from './tables';

const SCRATCH_FOLDERS = ['pg_log', 'pg_stat_tmp'];

/** postmaster.pid, which the server keeps current. Reading it needs no exec and no network. */
async function lockFile({ files, dataPath }: Database): Promise<Partial<Record<string, string>>> {
  const lines = (await files.read(`${dataPath}/postmaster.pid`))?.split('\n') ?? [];
  const [pid, , , port, socket, address, , status] = lines;
  return { pid, port, socket, address, status: status?.trim() };
}

/** The server's own record of its program and arguments. */
async function lastCommand({ files, dataPath }: Database): Promise<string[]> {
  const [program = '', ...rest] = ((await files.read(`${dataPath}/postmaster.opts`)) ?? '')
    .trim()
    .replace(/"$/, '')
    .split(/"? "/);
  return program ? [program, ...rest] : [];
}

async function folders({ files }: Database, path: string): Promise<string[]> {
  const entries = await files.list(path);
  return entries.filter(({ kind }) => kind !== 'other').map(({ name }) => `${path}/${name}`);
}

// For the server, a database or a role. What one session sets for itself cannot be seen.
const COMMITS_ASYNCHRONOUSLY = `
  SELECT current_setting('synchronous_commit') = 'off' OR EXISTS (
    SELECT FROM pg_db_role_setting, unnest(setconfig) setting
    WHERE setting ~* '^synchronous_commit=(off|false|no|0)$')`;

/** Tries the container's own user, then `postgres`. If both fail, gives the first failure. */
async function asSuperuser(database: Database, sql: string): Promise<ExecResult> {
  const { port = '5432', socket } = await lockFile(database);
  const user = await secret(database, 'POSTGRESQL_USERNAME', 'POSTGRES_USER');
  const password = await secret(database, 'POSTGRESQL_PASSWORD', 'POSTGRES_PASSWORD');
  const admin = await secret(
    database,
    'POSTGRESQL_POSTGRES_PASSWORD',
    'POSTGRES_POSTGRES_PASSWORD',
  );
  const owner = await database.files.stat(database.dataPath);
  const psql = (PGUSER: string, PGPASSWORD = ''): Promise<ExecResult> =>
    database.exec(['psql', '-XwqAt', '-d', 'postgres', '-c', sql], {
      env: {
        PGUSER,
        PGPASSWORD,
        PGHOST: socket || '127.0.0.1',
        PGPORT: port,
        PGCONNECT_TIMEOUT: '10',
      },
      // As the files' owner, peer authentication works too.
      user: owner && String(owner.uid),
      limitMs: FLUSH_LIMIT_MS,
    });
  const first = await psql(user ?? 'postgres', password);
  if (first.code === 0) return first;
  const second = await psql('postgres', admin ?? password);
  return second.code === 0 ? second : first;
}

export const postgres: Engine = {
  name: 'postgres',
  aliases: ['postgresql'],
  title: 'PostgreSQL',
  shortTitle: 'Postgres',
  programs: /^(postgres|postgresql|postmaster)$/,
  images: /^(postgres|postgresql|postgis|timescaledb(-ha|-postgis)?|pgvector|pgautoupgrade)$/,
  servers: /^(postgres|pg_ctl)$/,
  clients: /^(psql|pg_(dump|dumpall|restore|isready)|pgbench)$/,
  variables: ['PG_MAJOR', 'PGDATA'],
  markers: [['PG_VERSION', 'global/pg_control']],
  scratchFolders: SCRATCH_FOLDERS,
  // The server refuses a data directory that others can enter, as an empty volume may be.
  dataDirectoryMode: 0o700,

  tableResolver: postgresTables,
  sqlClient: 'psql',
  dumpFormats: [
    { magic: 'PGDMP', description: 'a SQL dump in pg_dump’s custom format', loader: 'pg_restore' },
    {
      firstMember: 'toc.dat',
      description: 'a SQL dump in pg_dump’s tar format',
      loader: 'pg_restore',
    },
  ],
  stockPasswords: ['postgres'],

  dataPaths: (container) => [
    option(container, '-D'),
    container.env.POSTGRESQL_DATA_DIR,
    container.env.PGDATA,
    container.env.BITNAMI_APP_NAME ? '/bitnami/postgresql/data' : '/var/lib/postgresql/data',
  ],
  otherDataPaths: async (database) => [
    ...(await dataLinks(database, database.dataPath, SCRATCH_FOLDERS)),
    ...(await dataLinks(database, `${database.dataPath}/pg_tblspc`, SCRATCH_FOLDERS)),
  ],

  serverVersion({ env }) {
    const text = env.PG_MAJOR ?? env.PG_VERSION ?? (env.BITNAMI_APP_NAME && env.APP_VERSION);
    const inPath = /\/postgresql\/([\d.]+)\/bin/.exec(env.PATH ?? '')?.[1];
    return /^(9\.\d|\d+)/.exec(text ?? inPath ?? '')?.[1];
  },
  dataVersion: async ({ files, dataPath }) =>
    /^(9\.\d|\d+)\s*$/.exec((await files.read(`${dataPath}/PG_VERSION`)) ?? '')?.[1],
  canOpen: (data, server) => data === server,

  async isReady(database, since) {
    // The snapshot's own copy of this file says "ready" too, so it counts only once it has been
    // rewritten.
    const stat = await database.files.stat(`${database.dataPath}/postmaster.pid`);
    if (!stat || stat.changedAt <= since) return false;
    const { pid, port, address, status } = await lockFile(database);
    if (port && status === undefined && (await this.dataVersion?.(database))?.startsWith('9.')) {
      return (await database.exec(['pg_isready', '-h', '127.0.0.1', '-p', port])).code === 0;
    }
    if (status !== 'ready' && status !== 'standby') return false;
    if (pid === '1') return true;
    const isTemporary =
      !address &&
      (await lastCommand(database)).some((word) => /^listen_addresses=('')?$/.test(word)) &&
      !database.container.command.join().includes('listen_addresses');
    return !isTemporary && !(await isBitnamiSettingUp(database));
  },

  async flush(database) {
    const result = await asSuperuser(database, 'CHECKPOINT');
    return result.code === 0 ? undefined : `it could not be checkpointed (${firstLine(result)})`;
  },

  isPausedLast: true,
  async holdWrites(database) {
    const { stdout } = await asSuperuser(database, COMMITS_ASYNCHRONOUSLY);
    return stdout.trim() === 't' ? 'it acknowledges commits before writing them' : undefined;
  },

  async checkFiles(database) {
    const roots = [`${database.dataPath}/base`];
    for (const tablespace of await folders(database, `${database.dataPath}/pg_tblspc`)) {
      roots.push(...(await folders(database, tablespace)));
    }
    for (const root of roots) {
      for (const folder of await folders(database, root)) {
        if ((await database.files.list(folder)).some(({ name }) => /^\d+_init$/.test(name))) {
          return 'it has unlogged tables, which crash recovery would empty';
        }
      }
    }
    return undefined;
  },

  // On SIGTERM Postgres waits for its clients to leave. SIGINT is as clean, and does not wait.
  stopSignal: 'INT',
  // The process id is read in the container: during a restore the host's path shows the new tree.
  hurryStop: (database) =>
    database.exec([
      'sh',
      '-c',
      'read pid <"$0/postmaster.pid" && kill -INT "$pid"',
      database.dataPath,
    ]),

  // Single-user mode starts no background worker, so nothing but recovery changes the data.
  async recoveryCommand(database) {
    const { files, dataPath } = database;
    const names = (await files.list(dataPath)).map(({ name }) => name);
    const isReplica = names.some((name) =>
      /^(standby\.signal|recovery\.(signal|conf))$/.test(name),
    );
    const [program, ...settings] = await lastCommand(database);
    if (!names.includes('postmaster.pid') || isReplica || !program) return undefined;
    // The tree is synced afterwards, in one go.
    return [program, '--single', '-D', dataPath, ...settings, '-c', 'fsync=off', 'template1'];
  },
};
