// demo.mjs [image]: on the user's Docker where an image is given, else on the lab's private one.
import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startDockerHost } from '../test/lab/docker-host.mjs';
import { composeVersion } from '../test/lab/docker-releases.mjs';
import { CLI, rewind } from '../test/lab/product.mjs';
import { attempt, run, until } from './shell.mjs';

const [usersImage] = process.argv.slice(2);
const dockerHost = usersImage ? undefined : await startDockerHost();
const project = `rewind-demo-${randomBytes(3).toString('hex')}`;
const cwd = mkdtempSync(join(tmpdir(), `${project}-`));
const db = {
  image: usersImage ?? 'postgres:15',
  environment: { POSTGRES_HOST_AUTH_METHOD: 'trust' },
  network_mode: 'none',
};
writeFileSync(join(cwd, 'compose.yaml'), JSON.stringify({ name: project, services: { db } }));

const compose = (...args) => run('docker', ['compose', ...args], { cwd });
const PSQL = ['exec', `${project}-db-1`, 'psql', '-h', '127.0.0.1', '-U', 'postgres', '-qc'];
const psql = (sql) => attempt('docker', [...PSQL, sql]);

async function query(sql) {
  console.log(`\npsql> ${sql}`);
  const { stdout, stderr } = await psql(sql);
  const shown = (stdout || stderr.split('\n')[0]).trimEnd();
  if (shown) console.log(shown);
  return shown;
}

async function command(...args) {
  console.log(`\n$ db-rewind ${args.join(' ')}`);
  const { code } = await attempt(process.execPath, [CLI, ...args], { cwd, stdio: 'inherit' });
  assert.equal(code, 0, `db-rewind ${args[0]} failed`);
}

// Ctrl-C ends the step that is running, which leads to the clean-up below.
process.on('SIGINT', () => {});
try {
  const version = await run('docker', ['version', '--format', '{{.Server.Version}}']);
  console.log(
    `Docker ${version}, Compose ${await (usersImage ? compose('version', '--short') : composeVersion())}`,
  );
  console.log('\n$ docker compose up -d');
  await compose('up', '-d');
  await until('Postgres', async () => (await psql('SELECT 1')).code === 0);
  await query(
    "CREATE TABLE pets (id serial, name text); INSERT INTO pets (name) VALUES ('cat'), ('dog'), ('eel')",
  );
  const rows = await query('SELECT * FROM pets');
  await command('snapshot', 'db', 'seeded');
  for (const wreck of ['DROP TABLE pets', "UPDATE pets SET name = 'oops'"]) {
    await query(wreck);
    await query('SELECT * FROM pets');
    await command('restore', 'db', 'seeded');
    assert.equal(await query('SELECT * FROM pets'), rows);
  }
  await command('undo', 'db');
  assert.match(await query('SELECT * FROM pets'), /oops/);
} finally {
  const owner = `${project}/db`;
  const { code, stdout } = await rewind(['list', owner, '--all', '--json']);
  for (const { id } of code === 0 ? JSON.parse(stdout) : []) await rewind(['delete', owner, id]);
  await compose('down', '--volumes');
  rmSync(cwd, { recursive: true });
  await dockerHost?.stop();
}
