import { expect, test } from 'vitest';
import { loginIn } from '../../helper/daemon/engines/mysql/client';
import { loginsOf } from '../../helper/daemon/engines/redis/configuration';
import { container } from './support.mjs';

const shell = (line) => ['sh', '-c', line];

function redisLogins(command, texts = {}, env = {}, parent = 'init') {
  const readFile = async (path) => texts[path];
  const process = { pid: 2, parent: 1, args: ['redis-server *:6379'] };
  const inside = {
    processes: [{ pid: 1, parent: 0, name: parent, args: [parent] }, process],
    workingDirectory: async () => '/service/cache',
    readFile,
    environment: async () => ({}),
    listFolder: async (folder) =>
      Object.keys(texts).flatMap((path) => path.split(`${folder}/`).slice(1)),
  };
  return loginsOf({
    container: container({ command, env }),
    readFile,
    server: { inside, process },
  });
}

test.each([
  [['redis-server', '--requirepass', 'a $b'], {}, {}, 'a $b'],
  [['redis-server', '--requirepass "a b"'], {}, {}, 'a b'],
  [shell('redis-server --requirepass "${KEY:?is unset}"'), {}, { KEY: 'a "b' }, 'a "b'],
  [shell('redis-server --requirepass ${KEY:-default}'), {}, {}, 'default'],
  [shell("redis-server --requirepass '$literal'; true"), {}, { literal: 'no' }, '$literal'],
  [
    shell('redis-server --requirepass "$(cat "$FILE")"'),
    { '/pw': 'a;b\n' },
    { FILE: '/pw' },
    'a;b',
  ],
  [
    ['/start'],
    { '/start': '#!/bin/sh\nPW=`cat /pw`\nexec redis-server \\\n --requirepass "$PW"', '/pw': 'x' },
    {},
    'x',
  ],
  [
    ['go.sh'],
    { '/usr/local/bin/go.sh': 'redis-server /c', '/c': '# requirepass no\nRequirePass "a\\x41"' },
    {},
    'aA',
  ],
  [
    ['redis-server', '/a'],
    { '/a': 'requirepass old\ninclude /b', '/b': 'requirepass new' },
    {},
    'new',
  ],
  [['redis-server', '/a', '--requirepass', 'flag'], { '/a': 'requirepass file' }, {}, 'flag'],
  [
    ['supervisord', '-c', '/s'],
    { '/s': '[program:r]\ncommand=redis-server /c', '/c': 'requirepass x' },
    {},
    'x',
  ],
  [['/entrypoint.sh'], {}, { REDIS_ARGS: '--save "" --requirepass x' }, 'x'],
  [['/run.sh'], { '/pw': 'x\r\n' }, { VALKEY_PASSWORD_FILE: '/pw' }, 'x'],
  [['/run.sh'], { '/run/secrets/anything': 'x\n' }, {}, 'x'],
])('Redis as %j with %j and %j has the password %j', async (command, texts, env, password) => {
  expect(await redisLogins(command, texts, env)).toContainEqual({ password });
});

test.each([
  ['runsv', '/service/cache/run', '#!/bin/sh\nexec redis-server --requirepass x'],
  [
    'supervisord',
    '/etc/supervisor/conf.d/a.conf',
    '[program:a]\ncommand=redis-server --requirepass x',
  ],
])('under %s the password is found in %s', async (parent, path, text) => {
  expect(await redisLogins(['/init'], { [path]: text }, {}, parent)).toEqual([{ password: 'x' }]);
});

test('a script that is made to be slow or huge is neither', async () => {
  const script = `#!/bin/sh\nA=x\n${'A=$A$A\n'.repeat(60)}redis-server --requirepass x "${'$(a)'.repeat(60)}`;
  expect(await redisLogins(['/start'], { '/start': script })).toEqual([{ password: 'x' }]);
});

test('Redis’s users come from its ACL file, and other secrets of the environment stay there', async () => {
  const texts = { '/acl': 'user default off\nuser admin on >pw ~* +@all' };
  expect(
    await redisLogins(['redis-server', '--aclfile', '/acl'], texts, { STRIPE_PASSWORD: 'no' }),
  ).toEqual([{ user: 'admin', password: 'pw' }]);
});

test.each([
  ['[client]\npassword=a # note\n', { user: 'root', password: 'a' }],
  [
    '[mysqld]\nuser=mysql\n[client]\r\nuser = me\r\npassword = "a #b"\r\n',
    { user: 'me', password: 'a #b' },
  ],
  ['[mysqldump]\npassword=a\n', undefined],
])('the option file %j gives %j', (text, login) => {
  expect(loginIn(text)).toEqual(login);
});
