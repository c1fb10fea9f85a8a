import { readFileSync } from 'node:fs';
import Dockerode from 'dockerode';
import { beforeAll, describe, expect, test } from 'vitest';
import { createFork, remains, seededPostgres } from '../forks/support.mjs';
import { inspect, runFiles, startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { CLI, rewindError, rewindJson } from '../lab/product.mjs';
import { attempt, ROOT, sh, until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sessionWith } from './client.mjs';
import { startRegistry } from './registry.mjs';
import {
  bareNodeArchive,
  HELPER,
  helperNames,
  output,
  roundTrip,
  slowSnapshot,
} from './support.mjs';

process.env.REWIND_LAUNCHER = 'container';
// So that Docker logs each request.
const dockerHost = useDockerHost({ args: ['--log-level=debug'] });

const using =
  (env, cli = CLI) =>
  (...args) =>
    attempt(process.execPath, [cli, ...args, '--json'], { env: { ...process.env, ...env } });

async function stopHelper() {
  await rewindJson('helper', 'stop');
  await until('the helper’s container to go', async () => !(await helperNames()));
}

test('clients that start together share one helper, with few privileges', async () => {
  await Promise.all([1, 2, 3].map(() => rewindJson('list')));
  expect(await helperNames()).toBe(HELPER);
  const { pid, container } = await rewindJson('helper', 'status');
  const { State, Mounts } = await inspect(container);
  expect(pid).toBe(State.Pid);
  expect(Mounts.map(({ Source }) => Source).sort()).toEqual([
    '/var/run/docker.sock',
    dockerHost.dataRoot,
  ]);
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  expect(status).toMatch(/NoNewPrivs:\s1/);
  expect(await sh('capsh --decode="$1" | cut -d= -f2', /CapBnd:\s(\w+)/.exec(status)[1])).toBe(
    'cap_chown,cap_dac_override,cap_fowner,cap_fsetid,cap_kill,cap_setuid,cap_sys_ptrace,cap_sys_admin,cap_sys_nice,cap_mknod,cap_setfcap',
  );
  expect(await sh('nsenter -t "$1" -n ip -brief link show up | cut -d" " -f1', pid)).toBe('lo');
  await expect.poll(() => docker('top', HELPER, '-o', 'pid')).toMatch(/^PID\s+\d+$/);
  expect((await rewindError(HELPER)).code).toBe('containerNotFound');
});

test.each([
  ['container', 'sudo'],
  ['sudo', 'container'],
])('a snapshot by %s is restored by %s, with all its metadata', async (taker, restorer) => {
  const box = await runFiles(`by-${taker}`);
  await sh(
    `cd "$1"; mkdir -m 2700 private; echo text >private/file; ln private/file twin; ln -s /nowhere link
     echo >program; chown -R 999:998 private program; chmod 6755 program; chmod 0 twin
     setcap cap_net_bind_service+ep program; setfattr -n user.note -v kept private
     setfacl -m u:123:rx private; mknod node c 1 3; mkfifo pipe`,
    await box.inside('/data'),
  );
  // XFS stamps the top directory when it is exchanged, so that one's time is left out.
  const listing = async () =>
    sh(
      `cd "$1"; find ./* -printf '%p %y %m %U:%G %n %T@ %l\\n' | sort; cat twin
       stat -c '%a %u:%g %t:%T' . node
       find . | sort | xargs getfattr -h -d -m -`,
      await box.inside('/data'),
    );
  const before = await listing();
  expect(before).toContain('security.capability');
  await output(using({ REWIND_LAUNCHER: taker, REWIND_STANDBY: 'off' })('snapshot', box.name));
  await sh('rm -r "$1"/*', await box.inside('/data'));
  await output(using({ REWIND_LAUNCHER: restorer })('restore', box.name));
  expect(await listing()).toBe(before);
  await output(using({ REWIND_LAUNCHER: 'sudo' })('helper', 'stop'));
});

test('a helper that is killed is started again, and brings back what it was stopping', async () => {
  await rewindJson('list');
  const { pid } = await rewindJson('helper', 'status');
  const { taking } = await slowSnapshot(using(), 'halted');
  const killedAt = Date.now();
  process.kill(pid, 'SIGKILL');
  expect((await output(taking, 1)).error.message).toContain('A new one has finished or taken back');
  expect(await stateOf('halted')).toBe('running');
  expect(Date.parse(await startedAt('halted'))).toBeGreaterThan(killedAt);
});

test('the watchdog waits for a helper that is slow to let go of its locks', async () => {
  await seededPostgres('forked');
  await createFork('forked');
  const { pid } = await rewindJson('helper', 'status');
  const watchdog = await docker('ps', '-q', '-f', 'label=rewind.internal=watchdog');
  const waiting = `/containers/${(await inspect(HELPER)).Id}/wait`;
  const logged = dockerHost.daemon.log().length;
  // Docker closes the watchdog's input when that of anyone who is attached ends.
  const ended = sh('docker attach "$1" </dev/null', watchdog);
  await until('the watchdog to wait', () =>
    dockerHost.daemon.log().slice(logged).includes(waiting),
  );
  process.kill(pid, 'SIGKILL');
  await ended;
  expect(await remains(dockerHost)).toEqual([]);
});

test('a client that names another image replaces it without cutting an operation short', async () => {
  await docker('tag', 'node:24-bookworm-slim', 'other-node');
  const { taking } = await slowSnapshot(using(), 'slow');
  await output(using({ REWIND_HELPER_IMAGE: 'other-node' })('list'));
  expect((await output(taking)).name).toBe('during');
  expect((await inspect(HELPER)).Config.Image).toBe('other-node');
  await expect.poll(helperNames).toBe(HELPER);
});

test('it removes itself when idle', async () => {
  await rewindJson('list');
  const { Config, HostConfig } = await inspect(HELPER);
  const settings = JSON.stringify({ ...JSON.parse(Config.Cmd.at(-1)), idleMs: 500 });
  await stopHelper();
  const twin = await new Dockerode({ socketPath: '/run/docker.sock' }).createContainer({
    ...Config,
    Hostname: '',
    Cmd: Config.Cmd.with(-1, settings),
    HostConfig,
    name: HELPER,
  });
  await docker('cp', `${ROOT}/dist/.`, `${HELPER}:/.db-rewind`);
  const { code, stderr } = await attempt('docker', ['start', '--attach', twin.id]);
  expect([code, stderr]).toEqual([0, expect.stringMatching(/serves[^]*Exiting/)]);
  await expect.poll(helperNames).toBe('');
});

test('a stranger’s container with its name is left alone', async () => {
  await stopHelper();
  await runFiles(HELPER);
  expect((await rewindError('list')).hint).toContain('docker rename');
  expect(await stateOf(HELPER)).toBe('running');
});

describe('bind-mounted data', () => {
  const base = scratchFolder('projects');
  const runBound = (name, source) =>
    runFiles(name, { volumes: [`${source}:/data`], args: ['--label', 'rewind.mounts=/data'] });

  test('behind a link, and after its project was moved away and made anew', async () => {
    await sh('cd "$1"; mkdir real; ln -s "$1/real" link', base);
    expect(await roundTrip(using(), await runBound('linked', `${base}/link/data`))).toBe('saved');
    expect((await rewindJson('linked')).mounts[0].hostPath).toBe(`${base}/real/data`);
    await docker('rm', '-f', 'linked');
    await sh('cd "$1"; mv real moved; mkdir real; printf old >moved/data/value', base);
    expect(await roundTrip(using(), await runBound('anew', `${base}/link/data`))).toBe('saved');
    expect(readFileSync(`${base}/moved/data/value`, 'utf8')).toBe('old');
  });

  test('a new helper deletes the snapshots of a container that is gone', async () => {
    await stopHelper();
    const { id } = (await rewindJson('list', 'anew'))[0];
    const trees = () => sh('ls "$1/.rewind/trees"', process.env.REWIND_LAB);
    expect(await trees()).toContain(id);
    await rewindJson('delete', 'anew', id);
    await expect.poll(trees).not.toContain(id);
  });

  test('a client that stays connected comes to see a new container’s folder', async () => {
    const session = sessionWith();
    await session.call('overview', {});
    await runBound('late', `${base}/late/data`);
    const mounts = async () => (await session.call('overview', {})).containers[0].mounts;
    await expect.poll(mounts).toMatchObject([{ hostPath: `${base}/late/data` }]);
    await session.close();
  });

  test('is refused in a shared folder, or where the helper’s own programs are', async () => {
    await sh(
      `cd "$1"; mkdir lower upper work shared
       fuse-overlayfs -o lowerdir=lower,upperdir=upper,workdir=work shared`,
      base,
    );
    await runBound('shared', `${base}/shared/data`);
    expect(await rewindError('snapshot', 'shared')).toMatchObject({
      message: expect.stringContaining('in a shared folder'),
      hint: expect.stringContaining('-v name:/data'),
    });
    // The helper's image has a /run/lock of its own.
    await runBound('system', '/run/lock');
    expect((await rewindError('snapshot', 'system')).message).toContain('cannot reach');
  });
});

describe('its image', () => {
  let registry;
  beforeAll(async () => {
    registry = await startRegistry(await bareNodeArchive());
    await stopHelper();
  });

  test('is pulled with progress, but only when somebody has asked for something', async () => {
    const env = { ...process.env, REWIND_HELPER_IMAGE: `${registry.host}/bare` };
    await expect(sessionWith({ env, mayPull: false }).call('list', {})).rejects.toMatchObject({
      code: 'helperNotRunning',
    });
    expect(registry.requests).toBe(0);

    const statuses = [];
    const session = sessionWith({ env, onStatus: (text) => statuses.push(text) });
    await session.call('list', {});
    await session.close();
    const amounts = statuses.flatMap((text) => /: (.*B) of \d+ MB$/.exec(text)?.[1] ?? []);
    expect(new Set(amounts).size).toBeGreaterThan(1);
    expect((await inspect(HELPER)).Config.Image).toBe(env.REWIND_HELPER_IMAGE);
    expect(await roundTrip(using(env), await runFiles('bare-box'))).toBe('saved');
  });

  test('that cannot serve is explained, and leaves nothing behind', async () => {
    const failure = async (env) => (await output(using(env)('list'), 1)).error;
    const withImage = (image) => failure({ REWIND_HELPER_IMAGE: image });
    expect((await withImage(`${registry.host}/absent`)).message).toContain('not be downloaded');
    expect((await withImage('a b')).message).toContain('not the name of an image');
    // Docker answers this one with a redirect.
    expect((await withImage('a//b')).message).toContain('invalid reference format');
    expect(await withImage('debian:bookworm')).toMatchObject({
      message: expect.stringContaining('"node": executable file not found'),
      hint: expect.stringContaining('REWIND_HELPER_IMAGE'),
    });
    expect((await failure({ REWIND_ENGINE_SOCKET: '/run/absent.sock' })).hint).toContain(
      'REWIND_ENGINE_SOCKET',
    );
    await expect.poll(helperNames).toBe('');
  });
});
