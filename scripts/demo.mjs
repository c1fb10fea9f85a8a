// demo.mjs [image]: on the user's Docker where an image is given, else on a private engine.
import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import { docker } from '../test/lab/daemon.mjs';
import { startEngine } from '../test/lab/docker-host.mjs';
import { CLI, rewind } from '../test/lab/product.mjs';
import { attempt, until } from './shell.mjs';

const [usersImage] = process.argv.slice(2);
const engine = usersImage ? undefined : await startEngine();
const name = `rewind-demo-${randomBytes(3).toString('hex')}`;
const psql = (sql) =>
  attempt('docker', ['exec', name, 'psql', '-h', '127.0.0.1', '-U', 'postgres', '-qc', sql]);

async function query(sql) {
  console.log(`\npsql> ${sql}`);
  const { stdout, stderr } = await psql(sql);
  const shown = (stdout || stderr.split('\n')[0]).trimEnd();
  if (shown) console.log(shown);
  return shown;
}

async function command(...args) {
  console.log(`\n$ db-rewind ${args.join(' ')}`);
  const { code } = await attempt(process.execPath, [CLI, ...args], { stdio: 'inherit' });
  assert.equal(code, 0, `db-rewind ${args[0]} failed`);
}

// Ctrl-C ends the step that is running, which leads to the clean-up below.
process.on('SIGINT', () => {});
const settings = ['--network=none', '-e', 'POSTGRES_HOST_AUTH_METHOD=trust'];
await docker('run', '-d', '--name', name, ...settings, usersImage ?? 'postgres:15');
try {
  await until('Postgres', async () => (await psql('SELECT 1')).code === 0);
  await query(
    "CREATE TABLE pets (id serial, name text); INSERT INTO pets (name) VALUES ('cat'), ('dog'), ('eel')",
  );
  const rows = await query('SELECT * FROM pets');
  await command('snapshot', name, 'seeded');
  for (const wreck of ['DROP TABLE pets', "UPDATE pets SET name = 'oops'"]) {
    await query(wreck);
    await query('SELECT * FROM pets');
    await command('restore', name, 'seeded');
    assert.equal(await query('SELECT * FROM pets'), rows);
  }
  await command('undo', name);
  assert.match(await query('SELECT * FROM pets'), /oops/);
} finally {
  const { code, stdout } = await rewind(['list', name, '--all', '--json']);
  for (const { id } of code === 0 ? JSON.parse(stdout) : []) await rewind(['delete', name, id]);
  await docker('rm', '-fv', name);
  await engine?.stop();
}
