// What `shell` gives must run the engine's own client, logged in.
import { expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { createFork } from '../forks/support.mjs';
import { write } from '../servers/support.mjs';
import { sh } from '../../scripts/shell.mjs';

useDockerHost();

async function typeInto(container, input) {
  const { containerId, user, command, env } = await ask('shell', { container });
  expect(command.join()).not.toContain(PASSWORD);
  const options = [
    ...(user ? ['-u', user] : []),
    ...Object.entries(env).flatMap((pair) => ['-e', pair.join('=')]),
  ];
  return sh(
    'input=$1; shift; echo "$input" | timeout 60 docker exec -i "$@"',
    input,
    ...options,
    containerId,
    ...command,
  );
}

const SQL = 'SELECT sum(n) FROM log;';
const MONGO = 'db.getSiblingDB("app").log.findOne()';
const PROTECTED = { command: ['--requirepass', PASSWORD], login: { password: PASSWORD } };

test.for([
  ['postgres', 'postgres:15', SQL, {}],
  ['mysql', 'mariadb:10.11', SQL, {}],
  ['redis', 'redis:7.0', 'LINDEX log -1', PROTECTED],
  ['mongodb', 'mongo:5.0', MONGO, {}],
  ['mongodb', 'mongo:8.0', MONGO, {}],
])(
  '%s, from %s, and its fork each get a client on their own data',
  async ([kind, image, query, options], { skip }) => {
    skip(lacksImage(image));
    const name = image.replace(/\W/g, '');
    const db = await runDatabase(kind, name, image, options);
    await write(db, 700);
    await rewindJson('snapshot', name, 'seeded');
    await db.wreck();
    await db.prepare();
    await write(db, 42);
    const fork = await createFork(name, 'seeded');
    expect(await typeInto(name, query)).toMatch(/\b42\b/);
    expect(await typeInto(fork.id, query)).toMatch(/\b700\b/);
    await rewindJson('fork', 'reset', fork.id);
    expect(await typeInto(fork.id, query)).toMatch(/\b700\b/);
  },
);

test('what has no shell says why', async () => {
  await runFiles('plain');
  await runDatabase('redis', 'stopped', 'redis:7.0');
  await docker('stop', 'stopped');
  await rewindJson('list');
  await expect(ask('shell', { container: 'plain' })).rejects.toThrow(
    'no database that Rewind knows',
  );
  await expect(ask('shell', { container: 'stopped' })).rejects.toThrow('not running');
});
