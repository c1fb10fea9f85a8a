// Crash recovery of MySQL 8 and later, by a server that does nothing else and then shuts down.
import type { Durability } from '../capabilities/durability';

const INIT_FILE = '/rewind-shutdown.sql';

/** They follow the server's own options, and so override those and its option files. */
const OPTIONS = {
  // These could change the data, or add to it.
  'init-file': INIT_FILE,
  'event-scheduler': 'OFF',
  'loose-skip-slave-start': 'ON',
  'loose-skip-replica-start': 'ON',
  'loose-group-replication-start-on-boot': 'OFF',
  'general-log': 'OFF',
  'slow-query-log': 'OFF',
  'innodb-buffer-pool-dump-at-shutdown': 'OFF',
  // The copy is kept, and must also serve a container with another image or other options.
  upgrade: 'NONE',
  'innodb-force-recovery': '0',
  'innodb-fast-shutdown': '1',
  // The entry point, which makes the usual folders for these, does not run.
  socket: '/tmp/rewind.sock',
  'pid-file': '/tmp/rewind.pid',
  'loose-mysqlx': 'OFF',
};

/** What SET PERSIST has saved overrides even the command line. */
const OVERRIDDEN = new RegExp(
  `"(${Object.keys(OPTIONS).join('|').replaceAll('loose-', '').replaceAll('-', '_')})"`,
);
const MAX_PERSISTED_BYTES = 1 << 20;

export const recovery: Pick<Durability, 'recoveryCommand' | 'recoveryFiles' | 'settingsFiles'> = {
  recoveryFiles: { [INIT_FILE]: 'SHUTDOWN;\n' },
  settingsFiles: /\.cnf$/,
  async recoveryCommand({ server, files, dataPath }) {
    const names = (await files.list(dataPath)).map(({ name }) => name);
    // A clean shutdown removes the temporary tablespace. MariaDB has no mysql.ibd, and recovers
    // about as fast as it starts. A member of a Galera cluster would wait for the others.
    const isWanted =
      names.includes('ibtmp1') && names.includes('mysql.ibd') && !names.includes('grastate.dat');
    // Only a running server shows the options that its entry point has added.
    if (!isWanted || !server) return undefined;
    const persisted = await files.readBytes(`${dataPath}/mysqld-auto.cnf`, MAX_PERSISTED_BYTES);
    if (persisted?.length === MAX_PERSISTED_BYTES || OVERRIDDEN.test(persisted?.toString() ?? ''))
      return undefined;
    const options = Object.entries({ ...OPTIONS, datadir: dataPath });
    return [...server.process.args, ...options.map(([name, value]) => `--${name}=${value}`)];
  },
};
