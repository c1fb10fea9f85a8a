import { setTimeout as sleep } from 'node:timers/promises';
import type { ExecResult } from '../../docker/output';
import type { Database, Engine } from '../engine';
import {
  dataLinks,
  firstLine,
  firstOf,
  FLUSH_LIMIT_MS,
  hasNoClient,
  imageName,
  isBitnamiSettingUp,
  option,
  secret,
  series,
  terminate,
  versionFrom,
} from '../settings';
import { mysqlTables } from './tables';

const images = /^(mysql|mysql-server|mariadb|percona|percona-server)$/;

const FLUSH = `
  FLUSH NO_WRITE_TO_BINLOG ENGINE LOGS;
  SELECT @@innodb_flush_log_at_trx_commit;
  SELECT CONCAT(table_schema, '.', table_name, ' is a ', engine, ' table')
    FROM information_schema.tables
    WHERE table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')
      AND engine NOT IN ('InnoDB', 'MEMORY', 'BLACKHOLE') LIMIT 1`;

/** InnoDB's own timer writes the log every second, unless it was told otherwise. */
const LOG_WRITE_LIMIT_MS = 10_000;

async function asRoot(database: Database, sql: string): Promise<ExecResult> {
  const user = await secret(database, 'MARIADB_ROOT_USER', 'MYSQL_ROOT_USER');
  const password = await secret(database, 'MARIADB_ROOT_PASSWORD', 'MYSQL_ROOT_PASSWORD');
  const login = ['-h', 'localhost', '-u', user ?? 'root', '--connect-timeout=10'];
  return database.exec(firstOf(['mariadb', 'mysql'], ...login, '-NBe', sql), {
    env: { MYSQL_PWD: password ?? '' },
    limitMs: FLUSH_LIMIT_MS,
  });
}

export const mysql: Engine = {
  name: 'mysql',
  aliases: ['mariadb'],
  title: 'MySQL',
  shortTitle: 'MySQL',
  programs: /^(mysql|mariadb)(d|d[_-]safe)?$/,
  images,
  servers: /^(mysqld|mariadbd)$/,
  clients: /^(mysql|mariadb-?)(dump|admin|import)?$/,
  variables: ['MYSQL_MAJOR', 'MYSQL_VERSION', 'MARIADB_VERSION'],
  markers: [['ibdata1', 'mysql'], ['mysql.ibd'], ['aria_log_control', 'mysql']],

  tableResolver: mysqlTables,
  diffCaveat: 'InnoDB writes tables late: a recent change may so far be only in its log.',
  sqlClient: 'mysql',
  stockPasswords: ['mysql', 'root'],
  secretsInLog: /(?<=GENERATED ROOT PASSWORD:).*/g,

  dataPaths: (container) => [
    option(container, '--datadir'),
    container.env.BITNAMI_APP_NAME
      ? `/bitnami/${container.env.BITNAMI_APP_NAME}/data`
      : '/var/lib/mysql',
  ],
  async otherDataPaths(database) {
    const { container, dataPath, files } = database;
    const paths = await dataLinks(database, dataPath);
    for (const name of ['data-home-dir', 'log-group-home-dir', 'undo-directory']) {
      const flag = `innodb-${name}`;
      const path =
        option(container, `--${flag}`) ?? option(container, `--${flag.replaceAll('-', '_')}`);
      if (path?.startsWith('/')) paths.push(path);
    }
    // Tables made with DATA DIRECTORY leave a link, or a file that names the place.
    for (const { name, kind } of await files.list(dataPath)) {
      for (const entry of kind === 'directory' ? await files.list(`${dataPath}/${name}`) : []) {
        const path = `${dataPath}/${name}/${entry.name}`;
        if (entry.kind === 'link') paths.push(path);
        else if (path.endsWith('.isl')) paths.push((await files.read(path))?.trim() ?? path);
      }
    }
    return paths;
  },

  serverVersion(container) {
    const { env, image } = container;
    const version = versionFrom(
      container,
      images,
      'MARIADB_VERSION',
      'MYSQL_VERSION',
      'APP_VERSION',
    );
    const isMariadb =
      env.MARIADB_VERSION ?? (env.BITNAMI_APP_NAME ?? imageName(image)) === 'mariadb';
    return version && `${isMariadb ? 'MariaDB' : 'MySQL'} ${version}`;
  },
  async lastUpgradeVersion({ files, dataPath }) {
    const upgraded =
      (await files.read(`${dataPath}/mariadb_upgrade_info`)) ??
      (await files.read(`${dataPath}/mysql_upgrade_info`));
    const [, version, isMariadb] = /^(\d+\.\d+\.\d+)(-MariaDB)?/.exec(upgraded ?? '') ?? [];
    return version && `${isMariadb ? 'MariaDB' : 'MySQL'} ${version}`;
  },
  canOpen: (data, server) =>
    data.startsWith('MariaDB') === server.startsWith('MariaDB') && series(data) <= series(server),

  async isReady(database) {
    const result = await asRoot(database, 'SELECT @@skip_networking');
    if (hasNoClient(result)) return true;
    // The images' temporary server is the one without networking.
    const isTemporary =
      result.stdout.trim() === '1' && !/skip.networking/.test(database.container.command.join());
    // A refusal (errors below 2000) is an answer too.
    const answered = result.code === 0 || /ERROR 1\d{3}\b/.test(result.stderr);
    if (!answered || isTemporary) return false;
    if (result.code !== 0 && (await runsTemporaryServer(database))) return false;
    return !(await isBitnamiSettingUp(database));
  },

  async flush(database) {
    const result = await asRoot(database, FLUSH);
    if (result.code !== 0) return `its logs could not be flushed (${firstLine(result)})`;
    const [flushAtCommit, table] = result.stdout.trim().split('\n');
    if (table) return `${table}, which a crash can damage`;
    if (flushAtCommit !== '0' || (await logCatchesUp(database))) return undefined;
    return 'it keeps commits in memory (innodb_flush_log_at_trx_commit=0)';
  },

  hurryStop: (database) => terminate(database, 'mysqld', 'mariadbd'),

  // With any other setting, commits may wait in memory for up to a second.
  async holdWrites(database) {
    const { stdout } = await asRoot(database, 'SELECT @@innodb_flush_log_at_trx_commit');
    return stdout.trim() === '0' ? 'it acknowledges commits before writing them' : undefined;
  },
};

/** MariaDB ignores FLUSH ENGINE LOGS when it does not flush at commits, so this waits for it. */
async function logCatchesUp(database: Database): Promise<boolean> {
  const deadline = performance.now() + LOG_WRITE_LIMIT_MS;
  let target: bigint | undefined;
  while (performance.now() < deadline) {
    const { code, stdout } = await asRoot(database, "SHOW GLOBAL STATUS LIKE 'Innodb_lsn_%'");
    if (code !== 0) return false;
    const current = /lsn_current\t(\d+)/i.exec(stdout)?.[1];
    const flushed = /lsn_flushed\t(\d+)/i.exec(stdout)?.[1];
    // MySQL has no such counters, and obeys the flush.
    if (!current || !flushed) return true;
    target ??= BigInt(current);
    if (BigInt(flushed) >= target) return true;
    await sleep(100);
  }
  return false;
}

async function runsTemporaryServer(database: Database): Promise<boolean> {
  const { stdout } = await database.exec(['sh', '-c', 'cat /proc/[0-9]*/cmdline']);
  return (
    /(mysqld|mariadbd)\0(.*\0)?--skip-networking/.test(stdout) &&
    !/skip.networking/.test(database.container.command.join())
  );
}
