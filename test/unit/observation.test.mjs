import { describe, expect, test } from 'vitest';
import { findServers, isPreparing, isTemporary } from '../../helper/daemon/engines/servers';
import { parseListeners, parseProcess, programOf } from '../../helper/daemon/processes/proc-text';
import { isOnlyWaiting } from '../../helper/daemon/processes/roles';

/** A line for each process, indented under its parent. `name = args` where the two differ. */
function inside(...lines) {
  const parents = [0];
  const processes = lines.map((line, index) => {
    const depth = line.search(/\S/);
    const [, name, command] = /^ *(?:(\S+) = )?(.*)/.exec(line);
    const args = command.split(' ');
    parents[depth + 1] = index + 1;
    return {
      pid: index + 1,
      parent: parents[depth],
      session: command.includes('-D /daemon') ? index + 1 : 1,
      ...programOf(name ?? args[0].split('/').at(-1), args),
    };
  });
  return { processes, first: processes[0] };
}

const verdict = (...lines) =>
  findServers(inside(...lines))
    .map(
      (server) =>
        `${isTemporary(server) ? 'temporary ' : ''}${server.engine.name} ${server.process.pid}`,
    )
    .join(', ');

const ENTRY = 'docker-entrypoi = bash /usr/local/bin/docker-entrypoint.sh';

test.each([
  [['postgres', ' postgres = postgres: checkpointer', ' postgres'], 'postgres 1'],
  [['tini -- sh -c x', ' sh -c x', '  /usr/sbin/mariadbd'], 'mysql 3'],
  [['supervisord', ' mongod', ' redis-server *:6379'], 'mongodb 2, redis 3'],
  [['redis-server *:6379', ' redis-server = redis-rdb-bgsave *:6379'], 'redis 1'],
  [['redis-server = /bin/sh /etc/init.d/redis-server start', ' redis-server *:6379'], 'redis 2'],
  [['sleep inf', ' postgres = postgres: walwriter'], ''],
  [[ENTRY, ' mysqld --verbose --help'], ''],
  [[ENTRY, ' mysqld --initialize-insecure'], ''],
  [[ENTRY, ' initdb', '  postgres --boot -F'], ''],
  [[ENTRY, ' postgres -c listen_addresses=* -c listen_addresses= -p 5432'], 'temporary postgres 2'],
  [['sh -c x', ` ${ENTRY}`, ' postgres -c listen_addresses='], 'temporary postgres 3'],
  [[ENTRY, ' mysqld --daemonize --skip-networking'], 'temporary mysql 2'],
  [[ENTRY, ' mongod --pidfilepath /tmp/docker-entrypoint-temp-mongod.pid'], 'temporary mongodb 2'],
  [
    ['bash /opt/bitnami/scripts/postgresql/entrypoint.sh', ' postgres -D /d'],
    'temporary postgres 2',
  ],
  [['postgres -c listen_addresses='], 'postgres 1'],
  [['.postgres-wrapp = /usr/bin/postgres -D /d'], 'postgres 1'],
  [
    [
      'bash = /run/rosetta/rosetta /bin/bash bash /entrypoint.sh',
      ' mysqld = /run/rosetta/rosetta /usr/sbin/mysqld mysqld --skip-networking',
    ],
    'temporary mysql 2',
  ],
  [
    [
      'bash = /usr/bin/qemu-x86_64 /bin/bash /entrypoint.sh',
      ' postgres = /usr/bin/qemu-x86_64 /bin/postgres -c listen_addresses=',
    ],
    'temporary postgres 2',
  ],
  [['sh -c x', ' postgres -c listen_addresses='], 'postgres 2'],
  [['sh /usr/bin/mysqld_safe', ' mariadbd --skip-networking'], 'mysql 2'],
  [[ENTRY, ' postgres -D /d', ' node app.js'], 'postgres 2'],
  [[`${ENTRY} postgres`, ' postgres -D /daemon -c listen_addresses=*'], 'temporary postgres 2'],
  [[`${ENTRY} postgres`, ' postgres -c listen_addresses=*'], 'postgres 2'],
  [[`${ENTRY} postgres`, ' postgres -D /daemon', ' node app.js'], 'postgres 2'],
  [[`${ENTRY} serve`, ' postgres -D /daemon -c listen_addresses=*'], 'postgres 2'],
  [['bash /start.sh postgres', ' postgres -D /daemon -c listen_addresses=*'], 'postgres 2'],
  [['sh -c x', ' mariadbd --skip-networking', 'bash /healthcheck.sh'], 'mysql 2'],
])('%j runs: %s', (lines, expected) => {
  expect(verdict(...lines)).toBe(expected);
});

test.each([
  [[ENTRY, ' initdb'], true, false],
  [[ENTRY, ' sh /usr/bin/mariadb-install-db'], true, false],
  [['sh -c x', ' sleep 5'], false, false],
  [['sh -c x', ' tail -f /dev/null'], false, true],
  [['sleep infinity'], false, true],
  [['supervisord'], false, false],
])('%j: preparing %s, at rest %s', (lines, preparing, atRest) => {
  expect([isPreparing(inside(...lines)), isOnlyWaiting(inside(...lines))]).toEqual([
    preparing,
    atRest,
  ]);
});

describe('/proc', () => {
  const stat = (name, state, threads) =>
    `7 (${name}) ${state} 3 ${'0 '.repeat(15)}${threads} 0 4242 0`;

  test('a name can hold brackets, and a zombie with threads still runs', () => {
    expect(parseProcess(stat('a) R 1 (b', 'T', 1), 'x\0\0y\0')).toEqual({
      pid: 7,
      parent: 3,
      session: 0,
      name: 'a) R 1 (b',
      args: ['x', '', 'y'],
      isSuspended: true,
      startedAt: '4242',
    });
    expect(parseProcess(stat('mysqld', 'Z', 1), '')).toBeUndefined();
    expect(parseProcess(stat('mysqld', 'Z', 9), '').pid).toBe(7);
  });

  test('only the listening sockets that the process holds count', () => {
    const tcp = (local, state, inode) =>
      `  0: ${local} 00000000:0000 ${state} 0:0 00:0 0 999 0 ${inode} 1`;
    const unix = (flags, inode, path) =>
      `0000: 00000002 00000000 ${flags} 0001 01 ${inode} ${path}`;
    const tables = [
      unix('00010000', 1, 'my socket'),
      unix('00000000', 2, '/connected'),
      unix('00010000', 99, '/another/process'),
      tcp('00000000:1538', '0A', 3),
      tcp('020011AC:0CEA', '0A', 4),
      tcp('0100007F:0050', '01', 5),
      tcp('00000000:0016', '0A', 98),
      tcp(`${'0'.repeat(32)}:1538`, '0A', 6),
      tcp(`${'0'.repeat(24)}01000000:6989`, '0A', 7),
    ];
    const open = [1, 2, 3, 4, 5, 6, 7].map((inode) => ({ path: `socket:[${inode}]` }));
    expect(parseListeners(tables.join('\n'), open, '/data')).toEqual([
      { path: '/data/my socket' },
      { address: '172.17.0.2', port: 3306 },
      { address: '127.0.0.1', port: 5432 },
      { address: '0000:0000:0000:0000:0000:0000:0000:0001', port: 27_017 },
    ]);
  });
});
