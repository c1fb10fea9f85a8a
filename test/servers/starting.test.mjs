// When a server is ready, and when it is not yet the real one.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runFiles, withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { openDatabase, runDatabase, startDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { until } from '../../scripts/shell.mjs';
import { WITH_PASSWORD, write } from './support.mjs';

const dockerHost = useDockerHost();

const TABLE = 'CREATE TABLE log (n int PRIMARY KEY);';
const insert = (n) => `db.getSiblingDB('app').log.insertOne({ _id: ${n} });`;
const SQL = {
  '1.sql': `${TABLE} INSERT INTO log VALUES (1);`,
  '3.sql': 'INSERT INTO log VALUES (2);',
};
const JAVASCRIPT = { '1.js': insert(1), '3.js': insert(2) };

/** The pause keeps the temporary server up, half filled, while Rewind is asked. */
function initFiles(files) {
  const all = Object.entries({ ...files, '2.sh': '#!/bin/sh\nsleep 2' });
  return withFiles(
    Object.fromEntries(all.map(([name, text]) => [`/docker-entrypoint-initdb.d/${name}`, text])),
  );
}

test.for([
  ['postgres:15', 'postgres', SQL, ['postgres', '-c', 'listen_addresses=*']],
  ['mariadb:10.11', 'mysql', SQL],
  ['mysql:8.4', 'mysql', SQL],
  ['mongo:5.0', 'mongodb', JAVASCRIPT],
])(
  'a snapshot and a restore of a new %s wait for its init files',
  async ([image, kind, files, command], { skip }) => {
    skip(lacksImage(image));
    const name = image.split(':')[0];
    const create = () => startDatabase(kind, name, image, { args: initFiles(files), command });
    await create();
    await rewindJson('snapshot', name);
    await docker('rm', '-fv', name);

    const port = await create();
    expect(await rewindJson('restore', name)).toMatchObject({
      readiness: 'answered',
      warnings: [],
    });
    const db = await openDatabase(kind, port, name);
    expect(await db.numbers()).toEqual([1, 2]);
    await write(db, 3);
    await rewindJson('undo', name);
    expect(await db.numbers()).toEqual([1, 2]);
  },
);

// Each key takes a millisecond to load, and the server answers in between.
const SLOWLY =
  '--protected-mode no --key-load-delay 1000 --loading-process-events-interval-bytes 1024';

test.for([
  ['in a secret', '"$(cat /run/secrets/pw)"', { readiness: 'answered', warnings: [] }],
  [
    'that cannot be found',
    '"$(rev /etc/pw)" --appendonly yes',
    { readiness: 'unchecked', warnings: [expect.stringMatching(/cannot be checked.*password/)] },
  ],
])(
  'a Redis with a password %s has loaded when a restore ends',
  async ([name, password, result]) => {
    const file =
      name === 'in a secret'
        ? { '/run/secrets/pw': PASSWORD }
        : { '/etc/pw': [...PASSWORD].reverse().join('') };
    const db = await runDatabase('redis', 'slow', 'redis:7.0', {
      args: withFiles(file),
      command: ['sh', '-c', `exec redis-server ${SLOWLY} --requirepass ${password}`],
      login: WITH_PASSWORD,
    });
    await db.query('EVAL', "for n = 1, 1500 do redis.call('SET', n, redis.sha1hex(n)) end", 0);
    await rewindJson('snapshot', 'slow');
    expect(await rewindJson('restore', 'slow')).toMatchObject(result);
    expect(await db.query('DBSIZE')).toBe(1500);
    await docker('rm', '-fv', 'slow');
  },
);

test.for([
  ['in the foreground', 'sleep inf', []],
  [
    'as a daemon, in a Dev Container',
    'trap exit TERM; while sleep 1 & wait $!; do :; done',
    ['--daemonize', 'yes'],
  ],
])(
  'a server that was started by hand %s is stopped cleanly, and said not to be back',
  async ([, idle, flags]) => {
    const name = `manual-${flags.length}`;
    await docker(
      'run',
      '-d',
      '--name',
      name,
      '--network=none',
      '-v',
      '/data',
      'debian:bookworm',
      'sh',
      '-c',
      `echo; ${idle}`,
    );
    const cli = (...command) => docker('exec', name, 'redis-cli', ...command);
    const start = async () => {
      await docker('exec', '-d', name, 'redis-server', '--dir', '/data', '--save', '', ...flags);
      await until('Redis', async () => (await cli('PING')) === 'PONG');
    };
    await start();
    await rewindJson('snapshot', name);
    await cli('SET', 'key', 'mine');
    for (const verb of ['restore', 'undo'])
      expect((await rewindJson(verb, name)).warnings.join()).toContain(
        'does not start with the container',
      );
    await start();
    expect(await cli('GET', 'key')).toBe('mine');
  },
);

test('plain files without a health check are not called ready', async () => {
  await runFiles('plain');
  await rewindJson('snapshot', 'plain');
  expect(await rewindJson('restore', 'plain')).toMatchObject({
    readiness: 'unchecked',
    warnings: [],
  });
});

test.for([
  ['under a restart policy', ['--restart', 'unless-stopped'], [], /exited with code 1 /],
  [
    'behind a script that lives on',
    [],
    ['sh', '-c', 'docker-entrypoint.sh postgres; sleep inf'],
    /its server has exited/,
  ],
])(
  'broken data %s gives the real cause, and that start’s log alone',
  async ([how, args, command, cause]) => {
    const name = how.split(' ')[0];
    const db = await runDatabase('postgres', name, 'postgres:15', {
      args: [...args, '-v', `${name}:/var/lib/postgresql/data`],
      command,
    });
    await rewindJson('snapshot', name);
    writeFileSync(
      `${dockerHost.dataRoot}/volumes/${name}/_data/postgresql.auto.conf`,
      'no_such_setting = 1',
    );
    await rewindJson('restore', name);
    await write(db, 1);

    const { message, log } = await rewindError('undo', name);
    expect(message).toMatch(cause);
    expect(log.match(/no_such_setting/g)).toHaveLength(1);
    expect(log).not.toMatch(/shut down|ready to accept/);
    expect(await db.numbers()).toEqual([1]);
  },
);
