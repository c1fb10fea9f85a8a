// What decides between a reload and a restart, and what a restart is known to disturb.
import { describe, expect, test } from 'vitest';
import { describeTouched } from '../../helper/client/format/touched';
import { roleOf } from '../../helper/daemon/engines/postgres/children';
import {
  differingSettings,
  readSettings,
} from '../../helper/daemon/engines/postgres/configuration';
import { parseControlFile } from '../../helper/daemon/engines/postgres/control-file';
import {
  objectToFiles,
  objectToHeldFiles,
  objectToServer,
  objectToSettings,
  objectToVersion,
} from '../../helper/daemon/engines/postgres/objections';
import { inNetworkOrder } from '../../helper/daemon/servers/network-order';
import { changedPorts } from '../../helper/daemon/servers/side-effects';
import { files } from './support.mjs';

function settingsIn(texts) {
  const all = files(texts);
  const view = {
    readFile: all.read,
    listFolder: async (path) => (await all.list(path)).map(({ name }) => name),
  };
  return readSettings(view, '/d/postgresql.conf', '/d');
}
const conf = (text) => settingsIn({ '/d/postgresql.conf': text });

test.each([
  ['postgres: checkpointer ', 'checkpointer'],
  ['postgres: 15/main: checkpointer performing shutdown checkpoint', 'checkpointer'],
  ['postgres: a: b: checkpointer', 'checkpointer'],
  ['postgres: io worker 2', 'ioWorker'],
  ['postgres: stats collector ', 'statistics'],
  ['postgres: walsender rep 10.0.0.1(4) streaming 0/3', 'sender'],
  ['postgres: walwriter ', 'walWriter'],
  ['postgres: background writer ', 'worker'],
  ['postgres: checkpointer app ::1(5) idle', 'worker'],
  ['postgres: logger logger [local] idle', 'worker'],
  ['postgres', 'worker'],
])('the child "%s" is a %s', (title, role) => {
  expect(roleOf({ args: [title] })).toBe(role);
});

describe('files of settings', () => {
  test.each([
    ['comments and spacing', 'a = 1 # one\n#b = 2', '\n  A\t1', []],
    ['quotes', "a = 'x'", 'a = x', []],
    ['Windows line ends', 'a = 1\r\nb = 2 # c\r\n\r\n', 'a = 1\nb = 2', []],
    ['a value that is overruled', 'a = 1\na = 2', 'a = 2', []],
    ['a # in a value', "a = 'x#1'", "a = 'x#2'", ['a']],
    ['a quote in a value', "a = 'it''s' # '", "a = 'it\\'s'", []],
    ['a setting that is gone', 'a = 1\nb = 2', 'a = 1', ['b']],
    ['a line that makes no sense', "a = 'open", '', ["a = 'open"]],
  ])('%s', async (_, one, other, names) => {
    expect(differingSettings(await conf(one), await conf(other))).toEqual(names);
  });

  test('includes are followed in the server’s order', async () => {
    const settings = await settingsIn({
      '/d/postgresql.conf':
        "a = 1\ninclude_dir 'conf.d'\ninclude_if_exists 'none'\ninclude = '/etc/x'",
      '/d/conf.d/2.conf': 'a = 3',
      '/d/conf.d/1.conf': 'a = 2',
      '/d/conf.d/.3.conf': 'a = hidden',
      '/d/conf.d/4.txt': 'a = other',
      '/etc/x': 'a = 4',
      '/d/postgresql.auto.conf': 'a = 5',
    });
    expect([...settings]).toEqual([['a', ['1', '2', '3', '4', '5']]]);
  });

  test.each(["include 'missing'", "include 'postgresql.conf'"])(
    '%s cannot be read',
    async (text) => {
      expect(await conf(text)).toBeUndefined();
    },
  );
});

describe('objections to a reload', () => {
  const survey = (inForce, more) => ({
    inForce: {
      restart_after_crash: 'on',
      archive_mode: 'off',
      logging_collector: 'off',
      ...inForce,
    },
    reloadable: ['work_mem', 'restart_after_crash'],
    unapplied: [],
    isReplica: false,
    ...more,
  });

  test('only tested majors are reloaded', () => {
    expect([13, 14, 18, 19, NaN].map((major) => objectToVersion(major) !== undefined)).toEqual([
      true,
      false,
      false,
      true,
      true,
    ]);
  });

  test.each([
    [survey(), '', undefined],
    [
      survey({ shared_preload_libraries: '"$libdir/auto_explain.so", pg_stat_statements' }),
      '',
      undefined,
    ],
    [survey({ shared_preload_libraries: 'pg_stat_statements,timescaledb' }), '', 'timescaledb'],
    [survey({ restart_after_crash: 'off' }), '', 'restart_after_crash'],
    [survey(), 'restart_after_crash = False', 'restart_after_crash'],
    [survey({ archive_mode: 'always' }), '', 'archives'],
    [survey({ dynamic_shared_memory_type: 'mmap' }), '', 'shared memory'],
    [survey({}, { isReplica: true }), '', 'replica'],
    [survey({}, { unapplied: ['port'] }), '', '(port)'],
  ])('of the server: %j, with "%s" in its file', async (answer, text, reason) => {
    expect(objectToServer(answer, await conf(text))).toEqual(
      reason && expect.stringContaining(reason),
    );
  });

  test.each([
    ['/run/postgresql, @abstract', undefined],
    ['/tmp, .', 'socket'],
    ['/v/sockets', 'socket'],
  ])('of sockets in %s', (folders, reason) => {
    expect(
      objectToHeldFiles(survey({ unix_socket_directories: folders }), '/v/data', '/v'),
    ).toEqual(reason && expect.stringContaining(reason));
  });

  test.each([
    ['work_mem = 1', undefined],
    ['app.tenant = 1', undefined],
    ['shared_buffers = 1', 'shared_buffers'],
    ['no_such_setting = 1', 'no_such_setting'],
    ['restart_after_crash = 0', 'restart_after_crash'],
  ])('of a snapshot with %s', async (text, reason) => {
    expect(objectToSettings(survey(), await conf(''), await conf(text))).toEqual(
      reason && expect.stringContaining(reason),
    );
  });

  function control({ state = 1, at = 200, segment = 16 } = {}) {
    const bytes = Buffer.alloc(512);
    bytes.writeUInt32LE(state, 16);
    bytes.writeDoubleLE(1234567, at);
    bytes.writeUInt32LE(segment << 20, at + 20);
    return parseControlFile(bytes);
  }

  test.each([
    ['a clean one', [], control(), undefined],
    ['a crash image', [], control({ state: 6 }), undefined],
    ['a replica’s', [], control({ state: 5 }), 'primary'],
    ['a damaged one', [], parseControlFile(Buffer.alloc(512)), 'primary'],
    ['other segments', [], control({ segment: 64 }), 'segment size'],
    ['a base backup', ['backup_label'], control(), 'backup_label'],
  ])('of a snapshot’s files: %s', (_, names, incoming, reason) => {
    expect(objectToFiles(names, control({ state: 6 }), incoming)).toEqual(
      reason && expect.stringContaining(reason),
    );
  });
});

describe('a restart', () => {
  test('starts the owner of a network before those that share it', () => {
    const items = [['c', 'b'], ['b', 'id-a'], ['a'], ['d', 'absent']].map(([name, networkOf]) => ({
      container: { id: `id-${name}`, name, networkOf },
    }));
    const names = inNetworkOrder(items).map((group) =>
      group.map(({ container }) => container.name),
    );
    expect(names).toEqual([['a', 'd'], ['b'], ['c']]);
  });

  test.each([
    [[1], [1], []],
    [[1], [2], [[1, 2]]],
    [[5432, 1], [2, 5432], [[1, 2]]],
    [
      [1, 2],
      [3],
      [
        [1, 3],
        [2, 3],
      ],
    ],
    [[1], [], []],
  ])('that turns the ports %j into %j has moved %j', (before, after, moves) => {
    expect(changedPorts({ 'x/tcp': before }, { 'x/tcp': after })).toEqual(
      moves.map(([from, to]) => ({ port: 'x/tcp', from, to })),
    );
  });

  test('names the others by why they were restarted', () => {
    const touched = [
      { name: 'app', action: 'restarted', networkOf: 'db' },
      { name: 'backup', action: 'restarted' },
      { name: 'db', action: 'restarted' },
    ];
    expect(describeTouched({ touched }, [{ container: 'db' }])).toEqual([
      'Also restarted, for sharing the network of db: app.',
      'Also restarted, for using the same data: backup.',
    ]);
  });
});
