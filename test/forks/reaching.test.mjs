// Clients that are not root on Docker's machine.
import { beforeAll, expect, test } from 'vitest';
import { makeCertificates } from '../lab/certificates.mjs';
import { docker } from '../lab/daemon.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { addUser, PRODUCT } from '../lab/users.mjs';
import { blindTo, output } from '../launcher/support.mjs';
import { ROOT, sh } from '../../scripts/shell.mjs';
import { column, remains, seededPostgres } from './support.mjs';

// An address of the lab's own, which a client cannot tell from another machine's.
const FAR = '10.99.0.1';
const tls = await makeCertificates(FAR);
await sh('ip address add "$1/32" dev lo', FAR);
const dockerHost = useDockerHost(
  { args: [...tls.daemonArguments, '--host', `tcp://${FAR}:2376`] },
  { keepContainers: true },
);
let outsider;

beforeAll(async () => {
  outsider = await addUser('outsider');
  await seededPostgres('db', { bridge: true });
});

const RESET_AND_ASK = `
  const db = await (await import('/rewind/dist/api.mjs')).fork('db', 'seeded');
  const pool = new (await import('/rewind/node_modules/pg/lib/index.js')).default.Pool({ connectionString: db.url });
  await pool.query('DELETE FROM t');
  await db.reset();
  console.log(JSON.stringify((await pool.query('TABLE t')).rows));
  await pool.end();`;

test('a Dev Container has its forks on its own loopback', async () => {
  const mounts = ['/run/docker.sock:/var/run/docker.sock', `${ROOT}:/rewind:ro`];
  const printed = await docker(
    ...['run', '--rm', ...mounts.flatMap((each) => ['-v', each]), 'node:24-bookworm-slim'],
    ...['node', '--input-type=module', '-e', RESET_AND_ASK],
  );
  expect(printed).toBe('[{"n":1}]');
  await expect.poll(() => remains(dockerHost)).toEqual([]);
});

test('a user with sudo runs a command on a fork, as that user', async () => {
  const user = await addUser('developer', { sudo: 'passwordless', groups: ['docker'] });
  const command = ['sh', '-c', 'id -un; echo "$TEST_URL"; exit 7'];
  const { code, stdout } = await user.rewind([
    'run',
    'db',
    'seeded',
    '--fork',
    '--env',
    'TEST_URL',
    '--',
    ...command,
  ]);
  expect([code, stdout]).toEqual([7, expect.stringMatching(/^developer\npostgresql:.*\n$/)]);
  expect(await remains(dockerHost)).toEqual([]);
  await user.rewind(['helper', 'stop']);
});

test('a helper that cannot enter containers says so, and leaves nothing', async () => {
  const rewind = blindTo(dockerHost.filesystem.path, outsider, {
    ...tls.env,
    REWIND_HELPER_PID: 'private',
  });
  await rewind('helper', 'stop');
  const { error } = await output(rewind('fork', 'create', 'db'), 1);
  expect([error.message, await remains(dockerHost)]).toEqual([
    expect.stringContaining('may not enter'),
    [],
  ]);
  await rewind('helper', 'stop');
});

test('an engine at a port of this machine has its forks here', async () => {
  const rewind = blindTo(dockerHost.filesystem.path, outsider, tls.env);
  const fork = await output(rewind('fork', 'create', 'db'));
  expect([fork.warnings, await column(fork.url, 'TABLE t')]).toEqual([[], [1]]);
  await output(rewind('fork', 'delete', fork.id));
});

test('for an engine on another machine, it says why not, and how to get there', async () => {
  const env = { ...tls.env, DOCKER_HOST: `tcp://${FAR}:2376` };
  const rewind = blindTo(dockerHost.filesystem.path, outsider, env);
  const { id, port, warnings } = await output(rewind('fork', 'create', 'db'));
  expect(warnings).toEqual([expect.stringContaining(`ssh -L ${port}:127.0.0.1:${port} ${FAR}`)]);
  await output(rewind('fork', 'delete', id));
  const words = [
    'node',
    `${PRODUCT}/dist/cli.js`,
    'run',
    'db',
    'seeded',
    '--fork',
    '--',
    'echo',
    'ran',
  ];
  expect(await outsider.attempt(words, { env })).toMatchObject({
    ...{ code: 1, stdout: '' },
    stderr: expect.stringContaining(`loopback of ${FAR}, which is not this machine`),
  });
  expect(await remains(dockerHost)).toEqual([]);
});
