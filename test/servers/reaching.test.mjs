// Finding a server, talking to it and signalling it. This also runs with the helper in a container.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { makeCertificates } from '../lab/certificates.mjs';
import { withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sh } from '../../scripts/shell.mjs';
import { IN_MEMORY, refused, roundTrip, WITH_PASSWORD, write } from './support.mjs';

useDockerHost();
const PAUSED = { mode: 'freeze', warnings: [] };
const without = (...programs) => programs.flatMap((path) => ['-v', `/dev/null:${path}`]);

test('Redis with its password in a secret file, and neither its client nor Perl in the image', async () => {
  const since = String(Date.now() / 1000);
  const db = await runDatabase('redis', 'secretive', 'redis:7.0', {
    args: [
      ...withFiles({ '/run/secrets/conf': IN_MEMORY }),
      ...without('/usr/bin/redis-cli', '/usr/bin/perl'),
    ],
    command: ['redis-server', '/run/secrets/conf'],
    login: WITH_PASSWORD,
  });
  expect(await roundTrip(db)).toMatchObject(PAUSED);

  const span = ['--since', since, '--until', String(Date.now() / 1000)];
  const events = await docker('events', ...span, '--filter', 'container=secretive');
  expect(events.includes('exec_create')).toBe(process.env.REWIND_HELPER_PID === 'private');
  expect(events).not.toContain(PASSWORD);
});

test('Redis on TLS alone, which wants a certificate of its clients', async () => {
  const { folder } = await makeCertificates();
  const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) =>
    readFileSync(`${folder}/${name}.pem`),
  );
  const tls = '--tls-cert-file /tls/server.pem --tls-key-file /tls/server-key.pem';
  const db = await runDatabase('redis', 'sealed', 'redis:7.0', {
    args: ['-v', `${folder}:/tls:ro`],
    command: [
      '--save',
      '',
      ...`--port 0 --tls-port 6379 ${tls} --tls-ca-cert-file /tls/ca.pem`.split(' '),
    ],
    login: { tls: { ca, cert, key } },
  });
  expect(await roundTrip(db)).toMatchObject(PAUSED);
});

test('Postgres behind a shell keeps its unlogged tables, and is known while stopped', async () => {
  const db = await runDatabase('postgres', 'behind', 'postgres:15', {
    args: ['--entrypoint', 'sh', '-e', 'PGDATA=/var/lib/postgresql/data'],
    command: ['-c', 'cat /dev/null && PGDATA=$PGDATA/own docker-entrypoint.sh postgres; true'],
  });
  await db.query('ALTER TABLE log SET UNLOGGED');
  expect(await roundTrip(db)).toMatchObject({
    mode: 'stop',
    warnings: [],
    snapshots: [{ engine: 'postgres' }],
  });

  await docker('stop', '-t', '0', 'behind');
  expect(await rewindJson('restore', 'behind')).toMatchObject({
    restarted: false,
    undoPoints: [{ engine: 'postgres', engineVersion: '15' }],
  });
});

test('a --rm container whose init and script would die first, and take the server with them', async () => {
  const script = '#!/bin/sh\nwhile :; do redis-server /etc/own; done';
  const db = await runDatabase('redis', 'looped', 'debian:bookworm', {
    args: [
      '--rm',
      '--init',
      '-v',
      '/srv',
      ...withFiles({ '/start': script, '/etc/own': `${IN_MEMORY}dir /srv` }),
    ],
    command: ['/start'],
    login: WITH_PASSWORD,
  });
  expect(await roundTrip(db)).toMatchObject({ ...PAUSED, snapshots: [{ engine: 'redis' }] });
});

test('two servers under a supervisor that starts them again, and has work of its own to finish', async () => {
  const supervisor = `#!/usr/bin/perl
    $SIG{TERM} = $SIG{INT} = sub { open my $log, '>>', '/stops'; print $log "clean\\n"; exit };
    my %running;
    sub start { my $pid = fork; exec $_[0] unless $pid; $running{$pid} = $_[0] }
    start($_) for 'docker-entrypoint.sh postgres', 'redis-server /etc/own';
    while (1) { my $gone = wait; start(delete $running{$gone}) if $running{$gone} }`;
  const files = {
    '/supervise': supervisor,
    '/etc/own': `${IN_MEMORY}dir /cache\nport 0\nunixsocket /tmp/r`,
  };
  const db = await runDatabase('postgres', 'supervised', 'postgres:15', {
    args: ['--init', '-v', '/cache', ...withFiles(files)],
    command: ['/supervise'],
  });
  const cache = (...command) =>
    docker(
      'exec',
      '-e',
      `REDISCLI_AUTH=${PASSWORD}`,
      'supervised',
      'redis-cli',
      '-s',
      '/tmp/r',
      ...command,
    );
  await cache('SET', 'key', 'saved');
  expect(await rewindJson('snapshot', 'supervised')).toMatchObject(PAUSED);
  await db.query('ALTER TABLE log SET UNLOGGED; INSERT INTO log VALUES (1)');
  await cache('SET', 'key', 'later');

  await rewindJson('restore', 'supervised');
  expect([await db.numbers(), await cache('GET', 'key')]).toEqual([[], 'saved']);
  await rewindJson('undo', 'supervised');
  expect([await db.numbers(), await cache('GET', 'key')]).toEqual([[1], 'later']);
  expect(await docker('exec', 'supervised', 'cat', '/stops')).toBe('clean\nclean');
});

describe('a supervisor gets one stop signal, and the time to act on it', () => {
  const supervisor = (onSignal) => `#!/usr/bin/perl
    sub note { open my $log, '>>', '/stops'; print $log "$_[0]\\n" }
    $SIG{TERM} = $SIG{INT} = sub { ${onSignal} };
    until ($stopping) { exec '/serve' unless $pid ||= fork; $pid = 0 if waitpid($pid, 1) > 0; select undef, undef, undef, 0.02 }
    if ($onceMore) { exec '/serve' unless $pid = fork; waitpid($pid, 0) }
    select undef, undef, undef, 0.3 for 1, 2;
    note 'finished';`;
  const run = (name, onSignal, args, command, delay = 0) =>
    runDatabase('postgres', name, 'postgres:15', {
      args: [
        ...args,
        ...withFiles({
          '/supervise': supervisor(onSignal),
          '/serve': `#!/bin/sh\nsleep ${delay}; docker-entrypoint.sh postgres; true`,
        }),
      ],
      command,
    });
  const forwarding = 'trap "kill \\$!" TERM INT; /supervise & wait; wait';

  test.each([
    ['init', ['--init'], ['/supervise']],
    ['forwarding-shell', [], ['bash', '-c', forwarding]],
    ['deaf-shell', ['--stop-signal', 'TERM'], ['sh', '-c', '/supervise; true']],
    ['init-after-one-more-start', ['--init'], ['/supervise'], '$onceMore = 1'],
  ])('under its %s', async (name, args, command, more = '') => {
    const db = await run(name, `note 'told'; $stopping = 1; ${more}`, args, command);
    await db.query('ALTER TABLE log SET UNLOGGED; INSERT INTO log VALUES (1)');
    await rewindJson('snapshot', name, '--mode', 'stop');
    expect(await docker('exec', name, 'cat', '/stops')).toBe('told\nfinished');
    expect(await db.numbers()).toEqual([1]);
  });

  // With the delay, the new server is still on its way when the supervisor's time is up.
  test.each([
    ['init', 0, ['--init'], ['/supervise']],
    ['init', 2.2, ['--init'], ['/supervise']],
    ['deaf-shell', 0, ['--stop-signal', 'TERM'], ['sh', '-c', '/supervise; true']],
  ])(
    'and one under its %s that starts the server again after %s s costs no data',
    async (_, delay, args, command) => {
      const db = await run('stubborn', '', ['--stop-timeout', '2', ...args], command, delay);
      await db.query('ALTER TABLE log SET UNLOGGED; INSERT INTO log VALUES (1)');
      await rewindJson('snapshot', 'stubborn', '--mode', 'stop');
      expect(await db.numbers()).toEqual([1]);
    },
  );
});

test('MariaDB on a socket of its own, with a stale .my.cnf, and no client', async () => {
  const db = await runDatabase('mysql', 'first', 'mariadb:10.11', {
    args: ['-v', 'maria:/var/lib/mysql'],
  });
  await docker('stop', 'first');
  const stale = withFiles({ '/root/.my.cnf': '[client]\npassword = another\n' });
  const moved = await runDatabase('mysql', 'moved', 'mariadb:10.11', {
    args: ['-v', 'maria:/var/lib/mysql', ...stale, ...without('/usr/bin/mariadb')],
    command: ['--socket=/tmp/mysql.sock', '--pid-file=/tmp/pid'],
  });
  await docker('rm', db.name);
  expect(await roundTrip(moved)).toMatchObject(PAUSED);
});

// Images run the server's program to read its settings, and it loses its arguments as it exits.
test.each([
  ['postgres', 'postgres:15', 'postgres'],
  ['redis', 'redis:7.0', 'redis-server'],
])('%s is waited for, after brief programs that have its name', async (kind, image, program) => {
  const script = `
    ln -sf /bin/sleep /tmp/$0
    [ -e /started ] && for n in $(seq 200 299); do /tmp/$0 0.0$n; done
    touch /started
    exec docker-entrypoint.sh $0`;
  const db = await runDatabase(kind, `late-${kind}`, image, {
    args: ['--entrypoint', 'sh'],
    command: ['-c', script, program],
  });
  await write(db, 1);
  await rewindJson('snapshot', db.name);
  await write(db, 2);

  const restored = await rewindJson('restore', db.name);
  expect(restored).toMatchObject({ readiness: 'answered', warnings: [] });
  expect(await db.numbers()).toEqual([1]);
});

test('MongoDB that requires TLS, by its configuration file', async ({ skip }) => {
  skip(lacksImage('mongo:5.0'));
  const { folder } = await makeCertificates();
  await sh(
    'cd "$1"; cat server.pem server-key.pem >both.pem; cat cert.pem key.pem >client.pem',
    folder,
  );
  const settings =
    'net:\n  tls:\n    mode: requireTLS\n    certificateKeyFile: /tls/both.pem\n    CAFile: /tls/ca.pem\n';
  const db = await runDatabase('mongodb', 'guarded', 'mongo:5.0', {
    env: [],
    args: ['-v', `${folder}:/tls:ro`, ...withFiles({ '/etc/mongod.conf': settings })],
    command: ['--config', '/etc/mongod.conf'],
    login: {
      auth: false,
      tls: true,
      tlsCAFile: `${folder}/ca.pem`,
      tlsCertificateKeyFile: `${folder}/client.pem`,
    },
  });
  expect(await roundTrip(db)).toMatchObject(PAUSED);
});

test('a Redis whose password is nowhere is left running, until the hint is followed', async () => {
  const db = await runDatabase('redis', 'locked', 'redis:7.0', { command: ['--save', ''] });
  await rewindJson('snapshot', 'locked', 'empty');
  await write(db, 1);
  await db.query('CONFIG', 'SET', 'requirepass', 'set by hand');
  for (const command of [
    ['snapshot', 'locked', '--mode', 'stop'],
    ['restore', 'locked'],
  ]) {
    expect(await refused(...command)).toMatchObject({
      code: 'wouldLoseData',
      hint: expect.stringContaining('/run/secrets/redis'),
    });
  }
  await docker(
    'exec',
    'locked',
    'sh',
    '-c',
    'mkdir /run/secrets; echo set by hand >/run/secrets/redis',
  );
  await rewindJson('restore', 'locked');
  await rewindJson('undo', 'locked');
  expect(await db.numbers()).toEqual([1]);
});
