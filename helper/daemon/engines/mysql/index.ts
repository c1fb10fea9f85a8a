import { onNoAnswer, readinessAfter } from '../connect';
import type { Engine } from '../engine';
import { dataLinks, option, productVersion, series } from '../settings';
import { withMysql } from './client';
import { contents } from './contents';
import { flush, holdWrites, memoryOnly } from './durability';
import { forking } from './fork';
import { recovery } from './recovery';
import { mysqlTable } from './tables';
import { writes } from './writes';

const images = /^(mysql|mysql-server|mariadb|percona|percona-server)$/;

export const mysql: Engine = {
  name: 'mysql',
  aliases: ['mariadb'],
  title: 'MySQL',
  shortTitle: 'MySQL',
  recognition: {
    serverNames: /^(mysqld|mariadbd)(-debug)?$/,
    notServing:
      / (--(help|initialize(.insecure)?|bootstrap|version|validate.config|wsrep.recover)|-[IV?])( |$)/,
    setUpPrograms: /^(mysql|mariadb)[-_](install[-_]db|upgrade)$/,
    looksTemporary: (args) => args.some((word) => /^--skip.networking(=(1|on|true))?$/i.test(word)),
    programs: /^(mysql|mariadb)(d|d[_-]safe)?$/,
    images,
    servers: /^(mysqld|mariadbd)$/,
    clients: /^(mysql|mariadb-?)(dump|admin|import)?$/,
    variables: ['MYSQL_MAJOR', 'MYSQL_VERSION', 'MARIADB_VERSION'],
  },
  layout: {
    dataFiles:
      /^(ibdata\d+|ib_logfile\d+|#ib_redo\d+|undo_?\d+|aria_log.+|[^#].*\.(ibd|ibu|MYD|MAD))$/,
    // Binary and relay logs, which record the transactions that the tables hold.
    relatedFiles: /\.(\d{6,}|index)$/,
    markers: [['ibdata1', 'mysql'], ['mysql.ibd'], ['aria_log_control', 'mysql']],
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
  },
  durability: { flush, holdWrites, memoryOnly, ...recovery },
  health: {
    stockPasswords: ['mysql', 'root'],
    secretsInLog: /(?<=GENERATED ROOT PASSWORD:).*/g,
    readiness: (database) =>
      withMysql(database, (query) => query('SELECT 1')).then(
        () => ({ state: 'ready' }),
        onNoAnswer(readinessAfter),
      ),
    replication: (database) =>
      withMysql(database, async (query) => {
        const threads = await query('SELECT command, user FROM information_schema.processlist');
        const isReplicating = ([command, user]: string[]): boolean =>
          user === 'system user' && /^(Slave_IO|Connect)$/.test(command ?? '');
        return {
          followers: threads.filter(([command]) => command?.startsWith('Binlog Dump')).length,
          isFollower: threads.some(isReplicating),
        };
      }).catch(onNoAnswer(() => undefined)),
  },
  compatibility: {
    serverVersion: (container) => productVersion(container, images, 'MariaDB', 'MySQL'),
    async lastUpgradeVersion({ files, dataPath }) {
      const upgraded =
        (await files.read(`${dataPath}/mariadb_upgrade_info`)) ??
        (await files.read(`${dataPath}/mysql_upgrade_info`));
      const [, version, isMariadb] = /^(\d+\.\d+\.\d+)(-MariaDB)?/.exec(upgraded ?? '') ?? [];
      return version && `${isMariadb ? 'MariaDB' : 'MySQL'} ${version}`;
    },
    canOpen: (data, server) =>
      data.startsWith('MariaDB') === server.startsWith('MariaDB') && series(data) <= series(server),
    loginVariables: ['MYSQL', 'MARIADB'].flatMap((prefix) =>
      ['ROOT_PASSWORD', 'USER', 'PASSWORD'].map((name) => `${prefix}_${name}`),
    ),
  },
  importing: {
    sqlClient: 'mysql',
    // A server may start on an unprepared backup, and serve pages from different moments.
    async checkImport({ files, dataPath }) {
      const state =
        (await files.read(`${dataPath}/mariadb_backup_checkpoints`)) ??
        (await files.read(`${dataPath}/xtrabackup_checkpoints`));
      if (!/^backup_type = (full-backuped|incremental)$/m.test(state ?? '')) return {};
      return {
        refusal: {
          reason: 'it is a backup that has not been prepared',
          hint: 'Run mariadb-backup or xtrabackup with --prepare on it, and import the result.',
        },
      };
    },
  },
  comparing: {
    contents,
    tableResolver: () => (path, isFolder) => Promise.resolve(mysqlTable(path, isFolder)),
    diffCaveat: 'InnoDB writes tables late: a recent change may so far be only in its log.',
  },
  writes,
  forking,
};
