// Ways of starting a server, giving its password and placing its settings, combined at random.
// After any operation, every acknowledged write is in the live data, a snapshot or an undo point,
// or else the operation was refused and changed nothing.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startedAt, withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { WITH_PASSWORD, write } from './support.mjs';

useDockerHost();

const seed = Number(process.env.REWIND_TEST_SEED ?? 20_261_224);
const scale = Number(process.env.REWIND_TEST_COMBINATIONS ?? 1);

/** Each turns a line of shell that runs the server into a container. */
const STARTS = {
  'as the first process': (line) => ({ command: ['sh', '-c', `exec ${line}`] }),
  'behind a shell': (line) => ({ command: ['sh', '-c', `true && ${line}; true`] }),
  'behind an init and a script': (line) => ({ args: ['--init'], script: `${line}; true` }),
  'in a loop': (line) => ({ script: `while :; do ${line}; done` }),
  'behind a trap that exits': (line) => ({ script: `trap exit TERM INT; ${line} & wait` }),
  'detached, with --rm': (line) => ({ args: ['--rm'], script: `(${line} &); exec sleep inf` }),
};

const SECRET = { '/run/secrets/pw': `${PASSWORD}\n` };
const SCRAMBLED = { '/etc/pw': [...PASSWORD].reverse().join('') };

/** Each gives the word of shell that stands for the password. */
const PASSWORDS = {
  'in the command': { word: PASSWORD },
  'in a variable': { word: '"$KEY"', env: [`KEY=${PASSWORD}`] },
  'in a secret': { word: '"$(cat /run/secrets/pw)"', files: SECRET },
  'worked out by a program': { word: '"$(rev /etc/pw)"', files: SCRAMBLED },
};

const SERVERS = {
  redis: {
    image: 'redis:7.0',
    runs: 6,
    settings: [{ save: '""' }, { save: '""', appendonly: 'yes' }, { dir: '/data/own' }],
    line(password, settings, inFile) {
      const pairs = Object.entries({ 'protected-mode': 'no', ...settings });
      const flags = pairs.map(([name, value]) => `--${name} ${value}`).join(' ');
      return {
        before: 'mkdir -p /data/own',
        line: `redis-server ${inFile ? '/etc/own' : flags} --requirepass ${password}`,
        file: { '/etc/own': pairs.map((pair) => pair.join(' ')).join('\n') },
      };
    },
  },
  postgres: {
    image: 'postgres:15',
    runs: 3,
    settings: [{ synchronous_commit: 'off' }, { unix_socket_directories: '/tmp', fsync: 'off' }],
    prepare: 'ALTER TABLE log SET UNLOGGED',
    line(password, settings, inFile) {
      const pairs = Object.entries({ listen_addresses: "'*'", ...settings });
      const flags = pairs.map(([name, value]) => `-c ${name}=${value}`).join(' ');
      const quoted = (value) => `'${value.replaceAll("'", '')}'`;
      return {
        line: `env POSTGRES_PASSWORD=${password} docker-entrypoint.sh postgres ${inFile ? '-c config_file=/etc/own' : flags}`,
        file: { '/etc/own': pairs.map(([name, value]) => `${name} = ${quoted(value)}`).join('\n') },
      };
    },
  },
  mysql: {
    image: 'mariadb:10.11',
    runs: 2,
    settings: [{ innodb_flush_log_at_trx_commit: 0 }, { default_storage_engine: 'MyISAM' }],
    line(password, settings, inFile) {
      const pairs = Object.entries(settings).map((pair) => pair.join('='));
      return {
        line: `env MARIADB_ROOT_PASSWORD=${password} docker-entrypoint.sh mariadbd ${inFile ? '' : `--${pairs[0]}`}`,
        file: inFile && { '/etc/mysql/conf.d/own.cnf': `[mysqld]\n${pairs[0]}\n` },
      };
    },
  },
};

const OPERATIONS = [['snapshot'], ['snapshot', '--mode', 'stop'], ['restore'], ['undo']];

const combinations = Object.entries(SERVERS).flatMap(([kind, { settings, runs }], index) =>
  fc.sample(
    fc.record({
      kind: fc.constant(kind),
      start: fc.constantFrom(...Object.keys(STARTS)),
      password: fc.constantFrom(...Object.keys(PASSWORDS)),
      settings: fc.constantFrom(...settings),
      inFile: fc.boolean(),
      operations: fc.shuffledSubarray(OPERATIONS, { minLength: 2, maxLength: 3 }),
    }),
    { seed: seed + index, numRuns: runs * scale, unbiased: true },
  ),
);

function run({ kind, start, password, settings, inFile }, name) {
  const { word, env = [], files } = PASSWORDS[password];
  const { before, line, file } = SERVERS[kind].line(word, settings, inFile);
  const { args = [], script, command = ['/start'] } = STARTS[start](line);
  const prelude = before ? `${before}; ` : '';
  const mounts = withFiles({
    ...files,
    ...file,
    ...(script && { '/start': `#!/bin/bash\n${prelude}${script}` }),
  });
  return runDatabase(kind, name, SERVERS[kind].image, {
    env,
    args: [...args, ...mounts],
    command: script ? command : command.with(-1, prelude + command.at(-1)),
    login: kind === 'redis' ? WITH_PASSWORD : undefined,
  });
}

test.for(
  combinations.map((each, index) => [
    `${each.kind} ${each.start}, its password ${each.password}`,
    { ...each, index },
  ]),
)(`%s (seed ${seed})`, async ([, combination]) => {
  const name = `combination-${combination.index}`;
  const db = await run(combination, name);
  const { prepare } = SERVERS[combination.kind];
  if (prepare) await db.query(prepare);
  const mayRefuse = /--rm|worked out/.test(combination.start + combination.password);
  const ids = async () => (await rewindJson('list', name, '--all')).map(({ id }) => id);

  /** What each snapshot and undo point must hold, by id. */
  const saved = new Map();
  let live = [];
  for (const [index, [verb, ...flags]] of [['snapshot'], ...combination.operations].entries()) {
    await write(db, index);
    live = [...live, index];
    const before = [await startedAt(name), [...saved.keys()].sort()];
    const { code, stdout } = await rewind([verb, name, ...flags, '--json']);
    const result = JSON.parse(stdout);
    if (code !== 0) {
      const nothingYet = { restore: 'snapshotNotFound', undo: 'nothingToUndo' }[verb];
      expect([nothingYet, mayRefuse && 'wouldLoseData'], stdout).toContain(result.error.code);
      expect([await startedAt(name), (await ids()).sort()]).toEqual(before);
    } else if (verb === 'snapshot') saved.set(result.id, live);
    else {
      saved.set(result.undoPoints[0].id, live);
      live = saved.get(result.id);
      if (verb === 'undo') saved.delete(result.id);
    }
    expect(await db.numbers()).toEqual(live);
  }

  // Pinned, so that looking at one does not push another out.
  for (const id of saved.keys()) await rewindJson('pin', name, id);
  for (const [id, numbers] of saved) {
    await rewindJson('restore', name, id);
    expect(await db.numbers()).toEqual(numbers);
  }
  await docker('rm', '-fv', name);
});
